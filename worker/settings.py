"""Settings, each read from an `EPIFIT_*` variable. docs/running.md says what they mean."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import psutil
from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PositiveInt, SecretStr

from epifit.models.settings import CORES, ComputingSettings
from epifit.worker.store.address import address_of

PATH_PREFIX = re.compile(r"(/[A-Za-z0-9_~-][A-Za-z0-9_.~-]{0,99}){0,10}")


def _usable_url(url: str) -> str:
    if url:
        address_of(url)
    return url


def _usable_origins(text: str) -> str:
    origins = [origin.strip().lower().removesuffix("/") for origin in text.split(",") if origin.strip()]
    if not all(re.fullmatch(r"\*|https?://[][a-z0-9_.:-]+", origin) for origin in origins):
        raise ValueError("list origins like https://dashboard.example, with no path, and commas between")
    # A browser leaves out the usual port.
    return ",".join(origin.removesuffix(":443" if origin.startswith("https") else ":80") for origin in origins)


def _usable_prefix(text: str) -> str:
    if not PATH_PREFIX.fullmatch(prefix := f"/{text.strip('/')}".rstrip("/")):
        raise ValueError("write it like /epifit, in letters, digits and dashes")
    return prefix


def _memory_bytes() -> int:
    """The machine's, or the container's if that is less."""
    total = psutil.virtual_memory().total
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            return min(total, int(Path(limit).read_text()))
    return total


def foreign_variables() -> list[str]:
    return [name for name in os.environ if name.startswith("CELERY_")]


class Settings(ComputingSettings):
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(min(CORES, 4), ge=1, le=256)
    data_dir: Path = Path("epifit-data")
    redis_url: Annotated[str, AfterValidator(_usable_url)] = ""
    min_replicas: int = Field(0, ge=0, le=16)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    lease_seconds: float = Field(10, ge=2, le=3600)
    retention_days: float | None = Field(None, gt=0, le=36_500)

    api_keys: SecretStr = SecretStr("")
    allow_anonymous: bool = False
    allowed_hosts: str = ""
    allowed_origins: Annotated[str, AfterValidator(_usable_origins)] = ""
    root_path: Annotated[str, AfterValidator(_usable_prefix)] = ""

    max_json_bytes: int = Field(10_000_000, ge=1000)
    max_nesting: int = Field(32, ge=8, le=200)
    max_upload_seconds: PositiveFloat = 60
    max_wait_seconds: float = Field(300, ge=0)
    max_held_connections: int = Field(1000, ge=0)
    max_queued_jobs: PositiveInt = 10_000
    max_job_seconds: PositiveFloat = 1800
    max_worker_bytes: int = Field(4_000_000_000, ge=600_000_000, le=2**60)
    max_store_bytes: int = Field(_memory_bytes() // 2, ge=2_000_000, le=2**60)

"""Settings, each read from an `EPIFIT_*` variable."""

import os
from pathlib import Path

import platformdirs
from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="EPIFIT_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    workers: int = Field(min(os.cpu_count() or 1, 4), ge=1, le=256)
    data_dir: Path = Path("epifit-data")
    cache_dir: Path = platformdirs.user_cache_path("epifit")
    redis_url: str = Field("", pattern=r"^((redis|rediss|unix)://.+)?$")
    max_json_bytes: int = Field(10_000_000, ge=1000)
    max_wait_seconds: float = Field(300, ge=0)

"""The settings that bear on computing, in a worker and from Python alike. docs/running.md says what they mean."""

import os
from dataclasses import fields
from pathlib import Path

import platformdirs
from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from epifit.models.limits import LIMITS, Limits

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
MOST_CACHED_KERNELS = 200


def cache_directory() -> Path:
    """Kernels need this as they are imported, when a fault in some other setting should stop nothing."""
    return Path(os.environ.get("EPIFIT_CACHE_DIR") or platformdirs.user_cache_path("epifit")).absolute()


class ComputingSettings(BaseSettings):
    """Each is read from an `EPIFIT_*` variable."""

    model_config = SettingsConfigDict(env_prefix="EPIFIT_", env_ignore_empty=True, allow_inf_nan=False)

    cores: int = Field(CORES, ge=1)
    cache_dir: Path = Field(default_factory=cache_directory)
    max_cached_kernels: PositiveInt = MOST_CACHED_KERNELS
    max_file_bytes: int = Field(50_000_000, ge=1000)
    max_rows: PositiveInt = Limits.rows
    max_span: int = Field(Limits.span, ge=1, le=300_000)
    max_compartments: PositiveInt = Limits.compartments
    max_groups: PositiveInt = Limits.groups
    max_horizon: int = Field(Limits.horizon, ge=1, le=300_000)
    max_evaluations: int = Field(Limits.evaluations, ge=100)
    max_solver_steps: int = Field(Limits.solver_steps, ge=100)
    max_draws: int = Field(Limits.draws, ge=100)
    max_particles: int = Field(Limits.particles, ge=100)
    max_runs: PositiveInt = Limits.runs

    def apply_limits(self) -> None:
        for field in fields(LIMITS):
            setattr(LIMITS, field.name, getattr(self, f"max_{field.name}"))

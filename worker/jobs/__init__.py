"""The kinds of job. Each module has `complete`, which checks a request and fills in its defaults before it
is queued, and `run`, which computes its result."""

from collections.abc import Callable
from typing import Any

from models.schema import Input, Output
from worker.jobs import backtest, batch, comparison, fit, forecast, policy, profile, refits, simulation
from worker.jobs.context import Context, Spawn
from worker.schemas.backtest import BacktestRequest
from worker.schemas.batch import BatchRequest
from worker.schemas.comparison import ComparisonRequest
from worker.schemas.fit import FitRequest
from worker.schemas.forecast import ForecastRequest
from worker.schemas.policy import PolicyRequest
from worker.schemas.profile import ProfileRequest
from worker.schemas.refits import RefitsRequest
from worker.schemas.simulation import SimulationRequest

KINDS: dict[str, tuple[type[Input], Callable[[Any, Context], Output | Spawn]]] = {
    "fit": (FitRequest, fit.run),
    "forecast": (ForecastRequest, forecast.run),
    "simulation": (SimulationRequest, simulation.run),
    "comparison": (ComparisonRequest, comparison.run),
    "batch": (BatchRequest, batch.run),
    "profile": (ProfileRequest, profile.run),
    "refits": (RefitsRequest, refits.run),
    "policy": (PolicyRequest, policy.run),
    "backtest": (BacktestRequest, backtest.run),
}

"""Calibrate epidemic models to reported data, and forecast with them.

    fit = epifit.fit(frame, disease="covid19", population=500_000)
    ahead = fit.forecast(horizon=28)

Everything runs in this process. `Client` does the same on a running service. The names here are all that the package
offers: its modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from epifit.service.library.client import Client
    from epifit.service.library.data import Dataset, read
    from epifit.service.library.errors import JobFailedError, RequestError, ServiceError
    from epifit.service.library.exchange import read_contacts, read_petab
    from epifit.service.library.results import (
        Backtest,
        Batch,
        Comparison,
        Fit,
        Forecast,
        Nowcast,
        Policy,
        Profile,
        Reproduction,
        Result,
        Simulation,
    )
    from epifit.service.library.session import (
        backtest,
        batch,
        catalog,
        compare,
        diseases,
        fit,
        forecast,
        nowcast,
        policy,
        profile,
        rt,
        run,
        simulate,
        to_sbml,
    )

    __version__: str

__all__ = [
    "Backtest",
    "Batch",
    "Client",
    "Comparison",
    "Dataset",
    "Fit",
    "Forecast",
    "JobFailedError",
    "Nowcast",
    "Policy",
    "Profile",
    "Reproduction",
    "RequestError",
    "Result",
    "ServiceError",
    "Simulation",
    "backtest",
    "batch",
    "catalog",
    "compare",
    "diseases",
    "fit",
    "forecast",
    "nowcast",
    "policy",
    "profile",
    "read",
    "read_contacts",
    "read_petab",
    "rt",
    "run",
    "simulate",
    "to_sbml",
]

if not TYPE_CHECKING:
    # The command line and the workers are inside this package too, and must not pay for what only a notebook needs.
    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        for module in ("errors", "data", "exchange", "results", "session", "client") if name in __all__ else ():
            if name in (names := vars(import_module(f"{__name__}.service.library.{module}"))):
                return globals().setdefault(name, names[name])
        raise AttributeError(f"module 'epifit' has no attribute {name!r}. It offers {', '.join(__all__)}.")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

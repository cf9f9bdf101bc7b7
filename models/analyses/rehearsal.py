"""Small problems that are run only for the kernels that they leave in the cache. `warming` starts this."""

import os
import sys
import threading

import numpy as np

from epifit.models.density.log_density import LogDensity
from epifit.models.density.space import Quantity, Space
from epifit.models.inference.optimizers.polish import polish
from epifit.models.inference.optimizers.search import Population, Search


def rehearse_polish() -> None:
    """On a density with no terms, which has the types of any other."""
    search = Search(LogDensity(Space([Quantity("parameters", "x", 0, 1)]), []), 100, lambda _: None)
    polish(search, Population(np.full((1, 1), 0.5), np.ones(1)), tolerance=1, most_rounds=1)


def rehearse_jobs() -> None:
    # These take a second to import, for which a fit that waits for the polish should not wait.
    from epifit.models.analyses.examples import SCHOOL_FIT
    from epifit.models.analyses.registry import ANALYSES
    from epifit.models.analyses.runner import Runner

    days = np.arange(70)
    cases = np.random.default_rng(0).poisson(300 * np.exp(-(((days - 50) / 25) ** 2)))
    dates = (np.datetime64("2020-03-01") + days).astype(str)
    default = {"disease": "covid19", "data": {"dates": dates.tolist(), "series": {"new_cases": cases.tolist()}}}
    for kind, request in (
        ("fit", default),
        ("fit", SCHOOL_FIT),
        ("fit", SCHOOL_FIT | {"loss": {}}),
        ("forecast", {"fit": default}),
    ):
        analysis = ANALYSES[kind]
        Runner(lambda _: None, 0).run(kind, analysis.complete(analysis.requests.validate_python(request), {}), None)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for part in sys.argv[1:]:
        {"polish": rehearse_polish, "jobs": rehearse_jobs}[part]()

"""A PEtab problem in pyPESTO: its importer, AMICI's CVODES with forward sensitivities, and multi-start with fides."""

import logging
import os
import sys
import time
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import petab.v1 as petab
import pypesto
import pypesto.optimize
import yaml
from pypesto.petab import PetabImporter

# A model takes minutes to compile, so it is kept with the environment.
COMPILED_MODELS = Path(sys.prefix, "amici_models")


class _Stop(BaseException):
    """pyPESTO takes any `Exception` for a failed start."""


class Pypesto:
    def __init__(self, path):
        os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        logging.disable(logging.CRITICAL)
        index = yaml.safe_load(path.read_text())
        index["problems"][0].pop("visualization_files", None)
        tables = petab.Problem.from_yaml(index, base_path=str(path.parent))
        importer = PetabImporter(
            tables, str(COMPILED_MODELS / path.parent.name), path.parent.name, validate_petab=False
        )
        with redirect_stdout(sys.stderr):
            self._problem = importer.create_problem()

    def seconds_to(self, target, seed, most_seconds):
        """Until a start first gets there, or the time is up; and the least loss by then."""
        objective, started, least = self._problem.objective, time.perf_counter(), np.inf
        plain = objective.call_unprocessed

        def watched(*arguments, **options):
            nonlocal least
            outcome = plain(*arguments, **options)
            least = np.fmin(least, outcome.get("fval", np.inf))
            if least <= target or time.perf_counter() - started > most_seconds:
                raise _Stop
            return outcome

        random, optimizer = np.random.default_rng(seed), pypesto.optimize.FidesOptimizer(verbose=logging.ERROR)
        objective.call_unprocessed = watched
        try:
            with warnings.catch_warnings(action="ignore"):
                while True:
                    start = random.uniform(self._problem.lb, self._problem.ub)
                    optimizer.minimize(self._problem, start, "0", optimize_options=pypesto.optimize.OptimizeOptions())
        except _Stop:
            return time.perf_counter() - started, float(least)
        finally:
            del objective.call_unprocessed

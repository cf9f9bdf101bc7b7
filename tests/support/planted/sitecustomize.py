"""With this folder on PYTHONPATH, each process sees its files inside epifit, and an entry for each in its registry.

A real copy of the tree would do the same, but every kernel would compile again.
"""

import sys
from importlib.machinery import PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path

# Each registry: the module to plant, its class, an entry that is there, and the new one to go before it.
PLANTED = {
    "epifit.models.analyses.registry": ("weekly", "WeeklyAnalysis", "    FitAnalysis(),", "WeeklyAnalysis(),"),
    "epifit.models.dynamics.catalog": ("gompertz", "Gompertz", " Subepidemic\nFAM", " Gompertz |"),
    "epifit.models.observation.noise": ("gaussian", "Gaussian", " Poisson(),", " Gaussian(),"),
}


class Registering(SourceFileLoader):
    def get_code(self, name):
        module, kind, neighbour, entry = PLANTED[name]
        source = Path(self.path).read_text()
        assert source.count(neighbour) == 1, f"{name} has changed its form"
        line = f"from epifit.models.{module} import {kind}\n"
        return compile(line + source.replace(neighbour, entry + neighbour), self.path, "exec")


class Planter:
    @staticmethod
    def find_spec(name, path, target=None):
        if name in PLANTED:
            spec = PathFinder.find_spec(name, path)
            spec.loader = Registering(name, spec.origin)
            return spec
        for module, *_ in PLANTED.values():
            if name == f"epifit.models.{module}":
                return spec_from_file_location(name, Path(__file__).with_name(f"{module}.py"))
        return None


sys.meta_path.insert(0, Planter)

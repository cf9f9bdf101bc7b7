"""Who the peers are, and which of them are installed."""

from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version

ORDINARY = ("moscow_adaptive", "school_sir")
FRACTIONAL = "canada_order_0.7"


@dataclass(frozen=True)
class Peer:
    """For rates, its module has `evaluators`, cheapest first, and the `BATCHES` to try. For fits, it has `fitters`."""

    file: str
    packages: tuple
    solver: str = ""
    search: str = ""
    problems: tuple = ORDINARY

    @property
    def module(self):
        return import_module(f"benchmarks.peers.{self.file}")


PEERS = {
    "numba": Peer("numba_loop", ("numba",), "numba, one at a time", problems=("moscow_adaptive",)),
    "odeint": Peer("scipy_odeint", ("scipy",), "SciPy odeint", "SciPy DE over odeint"),
    "jax": Peer("jax_rk4", ("jax",), "JAX", "SciPy DE over JAX"),
    "diffrax": Peer("diffrax_solve", ("diffrax",), "diffrax", "SciPy DE over diffrax"),
    "pymoo": Peer("pymoo_ga", ("pymoo", "jax"), search="pymoo GA over JAX"),
    "pypesto": Peer(
        "pypesto_amici", ("pypesto", "amici", "fides", "petab", "antimony"), "AMICI", "pyPESTO fides over AMICI"
    ),
    "pycaputo": Peer("pycaputo_pece", ("pycaputo",), problems=(FRACTIONAL,)),
}


def installed(names):
    """Prints each peer's versions, or what it lacks."""
    found = []
    for name in names:
        try:
            print(f"- {name}:", ", ".join(f"{package} {version(package)}" for package in PEERS[name].packages))
            found.append(name)
        except PackageNotFoundError as missing:
            print(f"- {name}: skipped, because {missing.name} is not installed")
    return found

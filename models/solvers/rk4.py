"""Classical Runge-Kutta, generated for each system with a whole step in the body of the lane loop."""

from functools import lru_cache

from models.arrays import Floats, Ints
from models.model import Solver
from models.solvers.grid import Grid
from models.solvers.kernel_cache import compiled
from models.solvers.system import HEADER, System, Translation, indented, lane, over_lanes

# RK4 is stable on a decay rate r while r * h < 2.78.
STABLE_RATE_TIMES_STEP = 2.5

_SIGNATURE = "void(f8[:, ::1], f8[::1], i8[::1], f8[:, ::1], i8[::1], f8[:, :, ::1])"


def rk4_solver(system: System, grid: Grid, outputs: Ints) -> Solver:
    kernel = compiled(rk4_source(system), _SIGNATURE)

    def solve(candidates: Floats, out: Floats) -> None:
        kernel(system.with_slopes(candidates), grid.times, grid.substeps, grid.covariates, outputs, out)

    return solve


@lru_cache(maxsize=64)
def rk4_source(system: System) -> str:
    translation = Translation(system)
    states = range(len(system.states))
    slots = [lane(translation.first_state + i) for i in states]
    step = [f"y{i} = {slots[i]}" for i in states]
    step += translation.slopes("a", [f"y{i}" for i in states], "t")
    for previous, stage, advance in (("a", "b", "half"), ("b", "c", "half"), ("c", "d", "h")):
        step += [f"u{i} = y{i} + {advance} * {previous}{i}" for i in states]
        step += translation.slopes(stage, [f"u{i}" for i in states], f"(t + {advance})")
    step += [f"{slots[i]} = y{i} + sixth * (a{i} + d{i} + 2.0 * (b{i} + c{i}))" for i in states]
    advance_row = [
        "h = (times[row + 1] - times[row]) / substeps[row]",
        "half = h / 2",
        "sixth = h / 6",
        "for substep in range(substeps[row]):",
        *indented(["t = times[row] + substep * h", *translation.before_step(), *over_lanes(step)]),
    ]
    body = translation.load() + translation.over_rows(advance_row)
    signature = "def solve(values, times, substeps, covariates, outputs, out):"
    return "\n".join([*HEADER, "@kernel", signature, *indented(body), ""])

"""Classical Runge-Kutta, generated for each system with a whole step in the body of the lane loop.

For y' = f(t, y) and a step h:

    k1 = f(t, y)                     k2 = f(t + h/2, y + h k1 / 2)
    k3 = f(t + h/2, y + h k2 / 2)    k4 = f(t + h, y + h k3)
    y(t + h) = y + h (k1 + 2 k2 + 2 k3 + k4) / 6

The steps between two rows are equal, and the last ends on the row. The method does not estimate its own error.

Source: Kutta (1901), Z. Math. Phys. 46, 435-453, as cited in deSolve's documentation of `rkMethod`.
"""

from functools import lru_cache

from epifit.models.arrays import Ints
from epifit.models.kernels.cache import compiled
from epifit.models.solvers.code_generation import (
    BARE_ARGUMENTS,
    BARE_SIGNATURE,
    HEADER,
    CodeGenerator,
    indented,
    lane,
    over_lanes,
)
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.solver import BareKernel, Solver
from epifit.models.solvers.system import System

# RK4 is stable on a decay rate r while r * h < 2.78.
STABLE_RATE_TIMES_STEP = 2.5


def rk4_solver(system: System, grid: Grid, outputs: Ints) -> Solver:
    bare = BareKernel(compiled(rk4_source(system), BARE_SIGNATURE), grid, system.slots_of(outputs))
    if not system.has_curves:
        return bare
    return lambda candidates, out: bare(system.kernel_table(candidates), out)


@lru_cache(maxsize=64)
def rk4_source(system: System) -> str:
    """The stages' terms are averaged, and not their derivatives, so a state that no rate uses costs one operation."""
    generator = CodeGenerator(system)
    states = range(len(system.states))
    slots = [lane(generator.first_state + i) for i in states]
    halves = [f"k{index}" for index in range(len(generator.coefficients))]

    def terms(stage: str, state: str, time: str, factor: str = "") -> list[str]:
        sources = generator.terms([f"{state}{i}" for i in states], time)
        return [f"{stage}{k} = {factor}{source}" for k, source in enumerate(sources)]

    def half_step(stage: str, targets: list[str]) -> list[str]:
        return [f"{targets[i]} = y{i} {generator.change(i, halves, stage)}" for i in states]

    staged, first = [f"u{i}" for i in states], terms("a", "y", "t")
    step = [
        *(f"{name} = half * {source}" for name, source in zip(halves, generator.coefficients, strict=True)),
        *(f"y{i} = {slots[i]}" for i in states),
        *first,
        *half_step("a", staged),
        *terms("b", "u", "(t + half)"),
        *half_step("b", staged),
        # Doubled, which both the whole step to the last stage and the average need.
        *terms("c", "u", "(t + half)", "2.0 * "),
        *(f"m{k} = a{k} + 2.0 * b{k} + c{k}" for k in range(len(first))),
        *half_step("c", staged),
        *terms("d", "u", "(t + h)"),
        *(f"m{k} = (m{k} + d{k}) * (1 / 3)" for k in range(len(first))),
        *half_step("m", slots),
    ]
    advance_row = [
        "h = (times[row + 1] - times[row]) / substeps[row]",
        "half = h / 2",
        "for substep in range(substeps[row]):",
        *indented(["t = times[row] + substep * h", *generator.before_step(), *over_lanes(step)]),
    ]
    body = generator.load() + generator.over_rows(advance_row)
    return "\n".join([*HEADER, "@kernel", f"def solve({BARE_ARGUMENTS}):", *indented(body), ""])

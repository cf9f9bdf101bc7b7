"""The fractional Adams-Bashforth-Moulton predictor-corrector, generated for each system.

A state whose Caputo derivative of order a is f(t, y) obeys y(t) = y(0) + ∫ (t - s)^(a - 1) f(s, y(s)) ds / Γ(a),
over s from 0 to t. Let P be y(0) plus the part of that integral before the step from t to t + h, with f taken as
linear within each earlier step. With w = h^a / Γ(a + 2):

    predictor    u        = P + w (a + 1) f(t, y)
    corrector    y(t + h) = P + w (a f(t, y) + f(t + h, u))

A state with an ordinary derivative takes Heun's step. There are three departures from the source. P comes from the
decaying modes of `Memory`, so a step costs the same early and late. The predictor shares that P, where the source
sums the past again by rectangles. Across the first row, the steps grow from almost nothing.

Source: Diethelm, Ford and Freed (2002), Nonlinear Dynamics 29, 3-22, doi:10.1023/A:1016592219341, as cited in the
documentation of FdeSolver.jl.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gamma

from epifit.models.arrays import Floats, Ints
from epifit.models.kernels.cache import compiled
from epifit.models.kernels.lanes import LANES
from epifit.models.solvers.code_generation import (
    ARGUMENT_TYPES,
    ARGUMENTS,
    HEADER,
    CodeGenerator,
    indented,
    lane,
    over_lanes,
)
from epifit.models.solvers.grid import Grid
from epifit.models.solvers.memory import MODES_AT_ONCE, Memory
from epifit.models.solvers.solver import Solver
from epifit.models.solvers.system import System

_ARGUMENTS = f"{ARGUMENTS}, rates, weights, scales, out"
_SIGNATURE = f"void({ARGUMENT_TYPES}, f8[::1], f8[::1], f8[::1], f8[:, :, ::1])"

# More rows than this are taken to hold more waves, and not to draw one more finely.
_ROWS_OF_A_WAVE = 100

# The column that holds each state's order; None for an ordinary derivative.
Orders = tuple[str | None, ...]


def stable_steps(orders: Floats, rates: Floats) -> Floats:
    """A decay rate r is stable while r h^a < Γ(a + 2)."""
    with np.errstate(all="ignore"):
        steps: Floats = (0.9 * gamma(orders + 2) / rates) ** (1 / orders)
    return steps


def fractional_solver(system: System, orders: Orders, grid: Grid, outputs: Ints) -> Solver:
    kernel = compiled(fractional_source(system, orders), _SIGNATURE)
    columns = [system.columns.index(name) for name in _distinct(orders)]
    steps = np.diff(grid.times) / grid.substeps
    shortest = min(steps.min(), steps[0] / (4 * grid.substeps[0]))
    # The memory's error shrinks with the steps', so that a check on finer steps checks both.
    fineness = grid.substeps.mean() * min(len(grid.substeps), _ROWS_OF_A_WAVE)
    accuracy = float(np.clip(10 / fineness**2, 1e-9, 1e-4))
    memory = Memory(float(shortest), float(grid.times[-1] - grid.times[0]), accuracy)
    lane_orders, slots = np.ones((len(columns), LANES)), system.slots_of(outputs)

    def solve(candidates: Floats, out: Floats) -> None:
        lane_orders[:, : len(candidates)] = candidates[:, columns].T
        weights, scales = memory.weights(lane_orders).ravel(), 1 / gamma(lane_orders.ravel() + 2)
        kernel(system.kernel_table(candidates), *grid.arrays, slots, memory.rates, weights, scales, out)

    return solve


def _distinct(orders: Orders) -> list[str]:
    return [name for name in dict.fromkeys(orders) if name]


@lru_cache(maxsize=64)
def fractional_source(system: System, orders: Orders) -> str:
    generator = CodeGenerator(system)
    distinct = _distinct(orders)
    remembering = [state for state, order in enumerate(orders) if order]
    # For each of those: its start, its start plus its past, and its derivatives at both ends of the last step.
    first = generator.reserve(4 * len(remembering))
    own = {state: [lane(first + 4 * index + part) for part in range(4)] for index, state in enumerate(remembering)}
    last_step = {name: lane(generator.reserve(1)) for name in distinct}
    slots = [lane(generator.first_state + state) for state in range(len(orders))]

    predict, correct, remember = [], [], []
    for i, order in enumerate(orders):
        if order:
            _, past, leaving, arriving = own[i]
            a, weight = lane(system.inputs.index(order)), last_step[order]
            predict.append(f"u{i} = {past} + {weight} * ({a} + 1.0) * a{i}")
            correct.append(f"y{i} = {past} + {weight} * ({a} * a{i} + b{i})")
            remember += [f"{leaving} = a{i}", f"{arriving} = c{i}", f"{slots[i]} = y{i}"]
        else:
            predict.append(f"u{i} = {slots[i]} + h * a{i}")
            correct.append(f"y{i} = {slots[i]} + h / 2 * (a{i} + b{i})")
            remember.append(f"{slots[i]} = y{i}")
    step = generator.derivatives("a", slots, "t") + predict
    step += generator.derivatives("b", [f"u{i}" for i in range(len(orders))], "(t + h)") + correct
    step += generator.derivatives("c", [f"y{i}" for i in range(len(orders))], "(t + h)") + remember

    reweigh = [
        f"{last_step[name]} = exp({lane(system.inputs.index(name))} * log_h) * scales[{index * LANES} + j]"
        for index, name in enumerate(distinct)
    ]
    substep = [
        "h = span / count",
        "t = times[row] + substep * h",
        # The solution starts like t^a. Steps that grow from almost nothing keep the order at 2 despite that.
        "if row == 0:",
        "    t, h = times[0] + span * (substep / count) ** 2, h * (2 * substep + 1) / count",
        "if h != last_h:",
        *indented(["log_h = math.log(h)", *over_lanes(reweigh)]),
        "    for k in range(modes):",
        "        decay[k] = math.exp(-rates[k] * h)",
        *_recall(first, [distinct.index(str(orders[state])) for state in remembering]),
        "if h != last_h:",
        *indented(_GAINS),
        "last_h = h",
        *generator.before_step(),
        *over_lanes(step),
    ]
    advance_row = [
        "span = times[row + 1] - times[row]",
        "count = substeps[row] * (2 if row == 0 else 1)",
        "for substep in range(count):",
        *indented(substep),
    ]
    start = [f"{own[i][0]}, {own[i][2]}, {own[i][3]} = {slots[i]}, 0.0, 0.0" for i in remembering]
    body = [
        *generator.load(),
        *over_lanes(start),
        "modes, last_h = len(rates), 0.0",
        "decay, early, late = np.zeros(modes), np.zeros(modes), np.zeros(modes)",
        f"memory = np.zeros({len(remembering) * LANES} * modes)",
        *generator.over_rows(advance_row),
    ]
    return "\n".join([*HEADER, "@kernel", f"def solve({_ARGUMENTS}):", *indented(body), ""])


# What a mode gains from the derivative at a step's start (early) and end (late), taken as linear between them.
_GAINS = [
    "for k in range(modes):",
    "    x = rates[k] * h",
    "    share = (x + math.expm1(-x)) / (x * x) if x > 1e-4 else 0.5 - x / 6 + x * x / 24",
    "    early[k], late[k] = h * (1 - x * share - share), h * share",
]


def _recall(first: int, weight_rows: list[int]) -> list[str]:
    """Statements that add the last step to each mode, let it decay over the next, and sum the modes."""

    def at(array: str, base: str, row: int) -> str:
        return f"{array}[{base} + np.uint64({row * LANES} + j)]"

    group = range(MODES_AT_ONCE)
    update = [f"leaving, arriving = {at('w', 'own', 2)}, {at('w', 'own', 3)}"]
    update += [f"m{q} = d{q} * ({at('memory', 'held', q)} + e{q} * leaving + l{q} * arriving)" for q in group]
    update += [f"{at('w', 'own', 1)} += {' + '.join(f'''{at('weights', 'weighed', q)} * m{q}''' for q in group)}"]
    update += [f"{at('memory', 'held', q)} = m{q}" for q in group]
    modes = [
        f"held, weighed = np.uint64((index * modes + k) * {LANES}), np.uint64((kind * modes + k) * {LANES})",
        *(f"d{q}, e{q}, l{q} = decay[k + {q}], early[k + {q}], late[k + {q}]" for q in group),
        *over_lanes(update),
    ]
    state = [
        f"own = np.uint64(({first} + 4 * index) * {LANES})",
        *over_lanes([f"{at('w', 'own', 1)} = {at('w', 'own', 0)}"]),
        f"for k in range(0, modes, {MODES_AT_ONCE}):",
        *indented(modes),
    ]
    return [f"for index, kind in enumerate({tuple(weight_rows)}):", *indented(state)]

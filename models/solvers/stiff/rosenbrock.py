"""One step of Rodas, an L-stable Rosenbrock method of order 4, as a list of instructions over lanes.

For y' = f(t, y), its Jacobian J and a step h, each of six stages solves

    (I / (g h) - J) k_i = f(t + b_i h, y + Σ a_ij k_j) + Σ c_ij k_j / h + d_i h ∂f/∂t

The solution is the last stage's state plus k_6, and k_6 is the estimate of its error. The matrix is sparse, and is
factored without pivoting, in the order that fills it least. For flows between compartments its diagonal dominates; for
others, a poor pivot only makes the step's error large, and the step is then taken again shorter.

Source: Hairer and Wanner (1996), "Solving Ordinary Differential Equations II", section IV.7, in the form and with the
coefficients of the Kinetic PreProcessor's Rosenbrock integrators.
"""

from collections.abc import Iterator

from epifit.models.solvers.stiff.rates import Rates

_GAMMA = 0.25
_LAST_A = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST_A,
    (*_LAST_A, 1.0),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_ALPHA = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_D = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)

# An instruction is four slots, for target = first * second + added. In place of `first` it may have one of these.
INVERT, EVALUATE = -1, -2
Instruction = tuple[int, int, int, int]


class Step:
    """It reads the states, their Jacobian, `length` and `rate` (1 / h), and leaves `solution` and `error`."""

    def __init__(self, rates: Rates, count: int) -> None:
        self._rates, self._states = rates, range(count)
        self.length, self.rate, self._factor = (rates.reserve(1) for _ in range(3))
        self._stages = [rates.reserve(count) for _ in _A]
        self.solution, self.error = rates.stage, self._stages[-1]
        self.constants: dict[float, int] = {}  # each one's slot
        self._matrix = dict(rates.jacobian)
        self._order = _pivot_order(set(self._matrix), count)
        self.instructions = [*self._factored(), *(each for stage in range(len(_A)) for each in self._stage(stage))]
        self.instructions += [(self.solution + i, self.error + i, self._of(1), self.solution + i) for i in self._states]

    def _of(self, constant: float) -> int:
        if constant not in self.constants:
            self.constants[constant] = self._rates.reserve(1)
        return self.constants[constant]

    def _sum(self, row: int, column: int) -> tuple[int, int]:
        """The slot of an entry, and that of what it holds so far."""
        if (row, column) in self._matrix:
            return self._matrix[row, column], self._matrix[row, column]
        self._matrix[row, column] = self._rates.reserve(1)
        return self._matrix[row, column], self._of(0)

    def _factored(self) -> Iterator[Instruction]:
        """Of J - I / (g h), with each pivot p kept as -1 / p, so that every instruction adds."""
        for state in self._states:
            entry, held = self._sum(state, state)
            yield entry, self.rate, self._of(-1 / _GAMMA), held
        for place, pivot in enumerate(self._order):
            later, diagonal = self._order[place + 1 :], self._matrix[pivot, pivot]
            yield diagonal, INVERT, 0, 0
            for row in [row for row in later if (row, pivot) in self._matrix]:
                yield self._matrix[row, pivot], self._matrix[row, pivot], diagonal, self._of(0)
                for column in [column for column in later if (pivot, column) in self._matrix]:
                    entry, held = self._sum(row, column)
                    yield entry, self._matrix[row, pivot], self._matrix[pivot, column], held

    def _stage(self, stage: int) -> Iterator[Instruction]:
        rates, own, zero = self._rates, self._stages[stage], self._of(0)
        yield rates.stage_time, self.length, self._of(_ALPHA[stage]), rates.time
        for i in self._states:
            state, held = rates.stage + i, rates.first_state + i
            if not stage:
                yield state, zero, zero, held
            # The last stage's state is the one before it, plus that one's k.
            for earlier in range(stage - 1 if stage == len(_A) - 1 else 0, stage):
                held = state if earlier else held
                yield state, self._stages[earlier] + i, self._of(_A[stage][earlier]), held
        yield 0, EVALUATE, 0, 0
        for earlier, coefficient in enumerate(_C[stage]):
            yield self._factor, self.rate, self._of(coefficient), zero
            for i in self._states:
                yield rates.derivatives + i, self._stages[earlier] + i, self._factor, rates.derivatives + i
        if _D[stage] and rates.in_time:
            yield self._factor, self.length, self._of(_D[stage]), zero
            for i, slot in rates.in_time.items():
                yield rates.derivatives + i, slot, self._factor, rates.derivatives + i
        yield from self._solved(rates.derivatives, own)

    def _solved(self, right: int, answer: int) -> Iterator[Instruction]:
        for place, pivot in enumerate(self._order):
            for row in (row for row in self._order[place + 1 :] if (row, pivot) in self._matrix):
                yield right + row, self._matrix[row, pivot], right + pivot, right + row
        for place, pivot in reversed(list(enumerate(self._order))):
            yield answer + pivot, right + pivot, self._matrix[pivot, pivot], self._of(0)
            for row in (row for row in self._order[:place] if (row, pivot) in self._matrix):
                yield right + row, self._matrix[row, pivot], answer + pivot, right + row


def _pivot_order(entries: set[tuple[int, int]], count: int) -> list[int]:
    """Markowitz's rule: next is the pivot with the least product of the other entries in its row and its column."""
    rows = {state: {column for row, column in entries if row == state} - {state} for state in range(count)}
    columns = {state: {row for row, column in entries if column == state} - {state} for state in range(count)}
    order = []
    while rows:
        order.append(pivot := min(rows, key=lambda state: len(rows[state]) * len(columns[state])))
        across, down = rows.pop(pivot), columns.pop(pivot)
        for row in down:
            rows[row] = (rows[row] | across) - {pivot, row}
        for column in across:
            columns[column] = (columns[column] | down) - {pivot, column}
    return order

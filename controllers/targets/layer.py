"""The running LP target: the cheapest steady state that meets the limits and setpoints."""

import numpy as np

from ...plants.arrays import Array
from ...plants.discrete import Discrete
from ..design import Design
from ..goals import Goals
from ..parts import Instant, NoLinearLawError, Shortfall, SolveError, Target
from .constraints import Row, data_parts, output_map, target_rows
from .face import Face
from .ranked import RankedLp
from .steady_state import steady_state

ONE_SIDED = "on a limit, robust_lp answers a rise and a fall differently"
GIVEN_UP = 1e-7
_WEIGHTLESS = 1e-12  # other variables follow from the inputs, and must not sway the tie-break
_LIGHT = 1e-4  # enough to draw an added variable down to its least value


class LpTarget:
    """Builds the LP anew when the goals change, and only shifts its bounds in between.

    Its variables are the scaled inputs, the levels, any that `constraints` adds, and two slacks
    (short and over) for each ranked row. After a solve, `data`, `shift` and `values` are its own.
    """

    _limit_caveat = ""

    def __init__(self, design: Design, augmented: Discrete, costs: Array) -> None:
        self.design, self.costs = design, costs
        self.steady = steady = steady_state(design, augmented)
        self._outputs = output_map(design, steady)
        m, known = len(design.signals.u), steady.bias.shape[1]
        given = np.eye(known + len(design.signals.y))
        previous = given[len(augmented.A) :][:m]
        # Both map from (state, previous inputs, disturbances, reference).
        self._to_data = np.vstack(
            [steady.bias @ given[:known], steady.imbalance @ given[:known], previous, given[known:]]
        )
        self._to_centre = np.vstack(
            [previous / design.input_scales[:, None], steady.present_levels @ given[:known]]
        )
        self.reset()

    def reset(self) -> None:
        self._revision = -1
        self.program: RankedLp | None = None

    def constraints(self, goals: Goals) -> list[Row]:
        """The rows. Longer coefficients add free variables."""
        return target_rows(self.design, self.steady, goals)

    def solve(self, now: Instant) -> Target:
        if now.goals.revision != self._revision or self.program is None:
            self.program = self._formulate(now.goals)
            self._revision = now.goals.revision
        given = np.concatenate((now.state, now.previous, now.disturbances, now.goals.reference))
        if not np.isfinite(given).all():
            raise SolveError("The estimate is not finite.")
        self.data = self._to_data.dot(given)
        self.shift = self.shifts.dot(self.data)
        self.values = self.program.solve(self.shift, self._centres.dot(given))
        chosen = self.values[: self._outputs.shape[1]]
        return Target(
            chosen[: len(now.previous)] * self.design.input_scales,
            self._outputs.dot(chosen) + self.data[: len(self._outputs)],
            self._shortfalls(self.values[self.slacks]),
        )

    def law(self) -> Array:
        if self.is_one_sided:
            raise NoLinearLawError(ONE_SIDED)
        return self.face_law()

    @property
    def is_one_sided(self) -> bool:
        """Whether the face of the last solve holds only for moves in one direction."""
        return False

    @property
    def face(self) -> Face:
        """That of the last solve. Raises SolveError if there is none."""
        if self.program is None or self.program.face is None:
            raise SolveError("The target has not been solved.")
        return self.program.face

    def face_law(self) -> Array:
        """The law on the face of the last solve."""
        face, m = self.face, len(self.design.signals.u)
        values = face.by_shift @ self.shifts @ self._to_data + face.by_centre @ self._centres
        chosen = values[: self._outputs.shape[1]]
        bias = data_parts(self.steady)[0] @ self._to_data
        return np.vstack(
            [chosen[:m] * self.design.input_scales[:, None], self._outputs @ chosen + bias]
        )

    def costs_under(self, goals: Goals) -> Array:
        """The cost of each input and output, as the operator has left it."""
        counts = np.concatenate([np.ones(len(goals.manual)), goals.in_service])
        return np.asarray(np.where(np.isnan(goals.costs), self.costs, goals.costs) * counts)

    def _formulate(self, goals: Goals) -> RankedLp:
        scales, chosen = self.design.input_scales, self._outputs.shape[1]
        self.rows = rows = self.constraints(goals)
        self.ranked = [row for row in rows if row.priority is not None]
        first_slack = max([chosen, *(len(row.coefficients) for row in rows)])
        n = first_slack + 2 * len(self.ranked)
        self.slacks = slice(first_slack, n)

        A, slack = np.zeros((len(rows), n)), first_slack
        violations = {row.priority: np.zeros(n) for row in self.ranked if row.priority is not None}
        self.shifts = np.zeros((n + len(rows), len(self._to_data)))
        for i, row in enumerate(rows):
            A[i, : len(row.coefficients)], self.shifts[n + i] = row.coefficients, row.shift
            if row.priority is not None:
                A[i, slack : slack + 2] = 1.0, -1.0
                violations[row.priority][slack : slack + 2] = 1.0
                slack += 2

        free, slacks = np.full(first_slack - len(scales), np.inf), np.zeros(n - first_slack)
        lower = [goals.input_lower / scales, -free, slacks, np.array([row.lower for row in rows])]
        upper = [
            goals.input_upper / scales,
            free,
            slacks + np.inf,
            np.array([row.upper for row in rows]),
        ]
        input_costs, output_costs = np.split(self.costs_under(goals), [len(scales)])
        terms = np.vstack(
            [
                np.pad(input_costs * scales, (0, chosen - len(scales))),
                output_costs[:, None] * self._outputs,
            ]
        )
        cost = terms.sum(axis=0)
        cost[np.abs(cost) <= 1e-12 * np.abs(terms).sum(axis=0)] = 0.0  # a tie, but for round-off
        self._centres = np.pad(self._to_centre, ((0, n - chosen), (0, 0)))
        return RankedLp(
            A,
            np.concatenate(lower),
            np.concatenate(upper),
            [violations[priority] for priority in sorted(violations)],
            np.pad(cost, (0, n - chosen)),
            np.repeat([1.0, _LIGHT, _WEIGHTLESS], np.diff([0, chosen, first_slack, n])),
        )

    def _shortfalls(self, slacks: Array) -> list[Shortfall]:
        shortfalls: list[Shortfall] = []
        for position in (slacks > GIVEN_UP).nonzero()[0]:
            row, is_over = self.ranked[position // 2], position % 2 == 1
            if row.kind == "limit" and shortfalls and shortfalls[-1].signal == row.signal:
                continue  # its backstop has said so
            if row.kind == "balance":
                message = f"No inputs within their limits can stop {row.signal} from ramping."
            else:
                goal = "setpoint" if row.kind == "setpoint" else "max" if is_over else "min"
                side, amount = "above" if is_over else "below", slacks[position] * row.scale
                caveat = self._limit_caveat if row.kind == "limit" else ""
                message = f"The target of {row.signal} is {amount:.4g} {side} its {goal}{caveat}."
            shortfalls.append(Shortfall(row.signal, message))
        return shortfalls

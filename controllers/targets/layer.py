"""The LP target: the cheapest steady state that meets the limits and setpoints."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...plants.arrays import Array, all_true
from ...plants.matrices import Operator, compact
from ...plants.settings import Shared
from ..augmented import AugmentedModel
from ..design import Design
from ..goals import Goals
from ..parts import Instant, NoLinearLawError, Shortfall, SolveError, Target, TargetLayer
from .constraints import Row, output_map, target_rows
from .face import Face
from .ranked import RankedLp, WarmStart
from .steady_state import steady_state

ONE_SIDED = "on a limit, robust_lp answers a rise and a fall differently"
GIVEN_UP = 1e-7
_WEIGHTLESS = 1e-12  # other variables follow from the inputs, and must not sway the tie-break
_LIGHT = 1e-4  # enough to draw an added variable down to its least value


@dataclass(frozen=True)
class Formulation(Shared):
    """The LP for one set of goals.

    Its variables are the scaled inputs, the levels, any that `constraints` adds, and two slacks
    (short and over) for each ranked row. Its bounds shift by `shifts` times the period's data.
    """

    program: RankedLp
    rows: list[Row]
    ranked: list[Row]
    slacks: slice
    shifts: Operator


class Optimum(NamedTuple):
    """One solution: the period's data, the shift of the bounds, and the variables and rows."""

    formulation: Formulation
    face: Face
    data: Array
    shift: Array
    values: Array


@dataclass(slots=True)
class LpState:
    revision: int = -1
    formulation: Formulation | None = None
    warm: WarmStart = field(default_factory=WarmStart)
    warm_ahead: WarmStart = field(default_factory=WarmStart)
    progress: Array | None = None
    """For `robust_lp`: how far the inputs have got on their way to the target."""


class LpTarget(TargetLayer):
    """Builds the LP anew when the goals change, and only shifts its bounds in between.

    Ties go to the last target. The last inputs would not do: an optimizer drives them past their
    target to gain speed, and a target that followed them would run away.
    """

    is_robust = setpoints_first = False
    _limit_caveat = ""
    _reported: tuple[str, ...] = ("balance", "limit", "backstop", "setpoint")

    def __init__(self, design: Design, augmented: AugmentedModel, costs: Array) -> None:
        self.design, self.costs, self.lp = design, costs, self
        self.steady = steady = steady_state(design, augmented)
        self._outputs = output_map(design, steady)
        self._augmented, (outputs, known) = augmented, steady.bias.shape
        # These map from (estimate, previous inputs, disturbances, reference).
        self._bias, imbalance = (
            np.pad(M, ((0, 0), (0, outputs))) for M in (steady.bias, steady.imbalance)
        )
        reference = np.eye(outputs, known + outputs, known)
        self._to_data = compact(np.vstack([self._bias, imbalance, reference]))
        self._integrating = np.array(steady.integrating, dtype=np.intp)
        self._level_scales = steady.levels[self._integrating].diagonal()

    def start(self) -> LpState:
        return LpState()

    def spare(self, state: LpState) -> LpState:
        return replace(state, warm=state.warm_ahead)

    def constraints(self, goals: Goals) -> list[Row]:
        """The rows. Longer coefficients add variables, which are at least 0."""
        return target_rows(self.design, self.steady, goals)

    def solve(self, state: LpState, now: Instant) -> Target:
        if now.goals.revision != state.revision or state.formulation is None:
            state.formulation, state.revision = self._formulate(now.goals), now.goals.revision
            state.warm, state.warm_ahead = WarmStart(), WarmStart()
        given = np.concatenate((now.estimate, now.previous, now.disturbances, now.goals.reference))
        if not all_true(np.isfinite(given)):
            raise SolveError("The estimate is not finite.")
        lp, data = state.formulation, self._to_data.dot(given)
        self._complete(state, now, data)
        shift = lp.shifts.dot(data)
        values, face = lp.program.solve(state.warm, shift, lambda: self._centre(now, data, lp))
        chosen = values[: self._outputs.shape[1]]
        return Target(
            chosen[: len(now.previous)] * self.design.input_scales,
            self._outputs.dot(chosen) + data[: len(self._outputs)],
            self._shortfalls(lp.ranked, values[lp.slacks]),
            Optimum(lp, face, data, shift, values),
        )

    def _complete(self, state: LpState, now: Instant, data: Array) -> None:
        """Add to the data what is not linear in the estimate and the last inputs."""

    def _centre(self, now: Instant, data: Array, lp: Formulation) -> Array:
        """The variables of the last target, or at first of where the loop is."""
        last = now.target or Target(now.previous, self._augmented.outputs(now.estimate))
        centre, m, own = np.zeros(lp.slacks.stop), len(last.inputs), self._integrating
        centre[:m] = last.inputs / self.design.input_scales
        if len(own):
            centre[m : m + len(own)] = (last.outputs[own] - data[own]) / self._level_scales
        return centre

    def law(self, target: Target) -> Array:
        if target.optimum is None:
            raise NoLinearLawError("its target has no solution")
        if self.is_one_sided(target.optimum):
            raise NoLinearLawError(ONE_SIDED)
        return self.face_law(target.optimum)

    def is_one_sided(self, optimum: Optimum) -> bool:
        """Whether its face holds only for moves in one direction."""
        return False

    def face_law(self, optimum: Optimum) -> Array:
        """The law on its face. Along a face that is tied, the target stays where it is."""
        (lp, face, *_), scales, chosen = optimum, self.design.input_scales, self._outputs.shape[1]
        values = face.by_shift[:chosen] @ lp.shifts @ self._to_data
        level_biases = self._bias[self._integrating] / self._level_scales[:, None]
        values -= face.by_centre[:chosen, len(scales) : chosen] @ level_biases
        inputs = values[: len(scales)] * scales[:, None]
        return np.vstack([inputs, self._outputs @ values + self._bias])

    def tie_law(self, optimum: Optimum) -> Array:
        """The slope of the input target in the last one."""
        scales = self.design.input_scales
        return np.asarray(
            optimum.face.by_centre[: len(scales), : len(scales)] * scales[:, None] / scales
        )

    def costs_under(self, goals: Goals) -> Array:
        """The cost of each input and output, as the operator has left it."""
        counts = np.concatenate([np.ones(len(goals.manual)), goals.in_service])
        return np.asarray(np.where(np.isnan(goals.costs), self.costs, goals.costs) * counts)

    def _formulate(self, goals: Goals) -> Formulation:
        scales, chosen = self.design.input_scales, self._outputs.shape[1]
        rows = self.constraints(goals)
        ranked = [row for row in rows if row.priority is not None]
        first_slack = max([chosen, *(len(row.coefficients) for row in rows)])
        n = first_slack + 2 * len(ranked)

        A, slack = np.zeros((len(rows), n)), first_slack
        violations = {row.priority: np.zeros(n) for row in ranked if row.priority is not None}
        shifts = np.zeros((n + len(rows), self._to_data.shape[0]))
        for i, row in enumerate(rows):
            A[i, : len(row.coefficients)] = row.coefficients
            shifts[n + i, : len(row.shift)] = row.shift
            if row.priority is not None:
                A[i, slack : slack + 2] = 1.0, -1.0
                violations[row.priority][slack : slack + 2] = row.weight
                slack += 2

        free, others = np.full(chosen - len(scales), np.inf), np.zeros(n - chosen)
        bounds = np.array([[row.lower for row in rows], [row.upper for row in rows]])
        lower = [goals.input_lower / scales, -free, others, bounds[0]]
        upper = [goals.input_upper / scales, free, others + np.inf, bounds[1]]
        input_costs, output_costs = np.split(self.costs_under(goals), [len(scales)])
        terms = np.vstack(
            [
                np.pad(input_costs * scales, (0, chosen - len(scales))),
                output_costs[:, None] * self._outputs,
            ]
        )
        cost = terms.sum(axis=0)
        cost[np.abs(cost) <= 1e-12 * np.abs(terms).sum(axis=0)] = 0.0  # a tie, but for round-off
        program = RankedLp(
            A,
            np.concatenate(lower),
            np.concatenate(upper),
            [violations[priority] for priority in sorted(violations)],
            np.pad(cost, (0, n - chosen)),
            np.repeat([1.0, _LIGHT, _WEIGHTLESS], np.diff([0, chosen, first_slack, n])),
        )
        return Formulation(program, rows, ranked, slice(first_slack, n), compact(shifts))

    def _shortfalls(self, ranked: list[Row], slacks: Array) -> list[Shortfall]:
        shortfalls: list[Shortfall] = []
        for position, slack in enumerate(slacks.tolist()):
            if slack <= GIVEN_UP or (row := ranked[position // 2]).kind not in self._reported:
                continue
            if row.kind == "limit" and shortfalls and shortfalls[-1].signal == row.signal:
                continue  # its backstop has said so
            amount, is_over = float(slack * row.scale), position % 2 == 1
            if row.kind == "balance":
                message = f"No inputs within their limits can stop {row.signal} from ramping."
            else:
                goal = "setpoint" if row.kind == "setpoint" else "max" if is_over else "min"
                side = "above" if is_over else "below"
                caveat = self._limit_caveat if row.kind == "limit" else ""
                message = f"The target of {row.signal} is {amount:.4g} {side} its {goal}{caveat}."
            severity = row.kind == "balance", row.kind != "setpoint", amount
            shortfalls.append(Shortfall(row.signal, message, severity))
        return shortfalls

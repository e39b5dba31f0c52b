"""The `peak` optimizer in the loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ....plants.arrays import Array, Mask
from ....plants.directions import Family
from ....plants.discrete import Lti
from ...augmented import AugmentedModel
from ...design import Design
from ...goals import Goals
from ...parts import Cache, Instant, NoLinearLawError, Optimizer, Plan
from ..plans import Paths, aims, limited_ahead, output_limits
from .firm import FirmLimits
from .forecast import Forecast, PastMoves
from .limits import Limits
from .planner import Outlook, PeakPlanner, PlannerState
from .terms import PeakTuning, make_cost
from .tracking import solve_peak_tracking

# In reaches. The solver's tolerance is relative, so a farther setpoint would drown the plan.
_FAR = 1e5
_UNIT_OF_WORK = 10_000  # steps times signals times states
_LEFT_OUT = (
    "The robust plan leaves out {}. "
    "Only feedback guards against that uncertainty: mpcsim compare shows how well."
)


@dataclass(slots=True)
class PeakState:
    past: PastMoves
    planners: dict[bytes, PlannerState] = field(default_factory=dict)
    """One for each pattern of goals that the run has met."""
    firm: Cache = field(default_factory=Cache)
    has_warned: bool = False
    last: tuple[Array, ...] | None = None
    """The arguments of `Forecast.plan` for the last move."""


class PeakOptimizer(Optimizer):
    """Plans from the forecast of every model in the family."""

    tuning: PeakTuning

    def __init__(
        self,
        design: Design,
        augmented: AugmentedModel,
        family: Family,
        tuning: PeakTuning,
        has_target: bool,
    ) -> None:
        self.family, self.tuning, self.peak = family, tuning, self
        self._design, self._has_target, self.horizon = design, has_target, tuning.horizon
        previews = tuning.previews_setpoints or tuning.previews_disturbances
        self.preview = tuning.horizon if previews or tuning.previews_limits else 0
        self.previews_setpoints = tuning.previews_setpoints
        self.previews_limits = tuning.previews_limits
        signals = len(family.C) * len(design.signals.y) + len(design.signals.u)
        self.work = 3 + tuning.horizon * signals * len(family.A) / _UNIT_OF_WORK
        self._far = _FAR * design.reach(tuning.horizon)
        self._firm = FirmLimits(design, augmented, tuning, has_target)
        self._forecast = Forecast(augmented.whole, family, tuning.horizon, len(design.signals.u))
        self._planners = Cache()
        self._paths, self._augmented = Paths(design, tuning.horizon), augmented
        self._coupled = design.couplings.room(design.signals.u.nominal)[::-1, None]
        # Compile or load the solver now, so that no period's solve time includes that.
        solve_peak_tracking(0.5, 1.0, 1.0, 0.0, [1.0], 1)

    def start(self) -> PeakState:
        state = PeakState(self._forecast.start())
        self._planner_for(state, Goals(self._design.signals), None)
        return state

    def move(self, state: PeakState, now: Instant) -> Array:
        if self.family.left_out and not state.has_warned:
            state.has_warned = True
            now.journal.note("warning", "", _LEFT_OUT.format(", ".join(self.family.left_out)))
        previous = now.previous
        future = now.future_disturbances if self.tuning.previews_disturbances else None
        drive = np.concatenate((previous, now.disturbances))
        outputs = self._forecast.advance(state.past, now.estimate, drive, future)
        state.last = None  # if the solve fails
        inputs = self._inputs(state, now, outputs)
        state.last = outputs, previous, now.disturbances if future is None else future, inputs
        return np.asarray(inputs[0])

    def last_plan(self, state: PeakState) -> Callable[[], Plan] | None:
        return None if state.last is None else partial(self._forecast.plan, *state.last)

    def _inputs(self, state: PeakState, now: Instant, outputs: Array) -> Array:
        """A row for each move, given the forecast with the inputs held."""
        goals, previous = now.goals, now.previous
        if (found := self._planner_for(state, goals, limited_ahead(now))) is None:
            return previous[None]
        planner, own = found
        free = np.zeros((len(outputs) + len(planner.cost.mixing), *outputs.shape[1:]))
        free[: len(outputs)] = outputs
        free[len(outputs) :, 0] = (planner.cost.mixing @ previous)[:, None]
        limits = Limits(goals.input_lower, goals.input_upper, goals.move_limits)

        def plan(widened: Array | None) -> tuple[Array, Array]:
            bands = self._bands(now, free[:, 0], widened)
            return planner.plan(own, Outlook(free, bands, previous, limits))

        return self._firm.inputs(state.firm, now, plan, planner.cost.move_weights)

    def law(self, goals: Goals, held: Mask) -> Lti:
        raise NoLinearLawError("the peak optimizer is not linear, even away from its limits")

    def _planner_for(
        self, state: PeakState, goals: Goals, ahead: Mask | None
    ) -> tuple[PeakPlanner, PlannerState] | None:
        """None if the goals ask for nothing."""
        tracked = goals.in_service if self._has_target else goals.tracked
        limited = np.isfinite(goals.output_lower) | np.isfinite(goals.output_upper)
        if ahead is not None:
            limited |= ahead[-len(limited) :]
        pattern = tracked.tobytes() + limited.tobytes() + goals.weighting
        if pattern not in self._planners:
            cost = make_cost(self._design, self.family, self.tuning.under(goals), tracked, limited)
            self._planners[pattern] = (
                PeakPlanner(self.family, cost, self.tuning.moves, self.preview > 0)
                if cost.peaks or cost.squares
                else None
            )
        if (planner := self._planners[pattern]) is None:
            return None
        if pattern not in state.planners:
            state.planners[pattern] = planner.start()
        return planner, state.planners[pattern]

    def _bands(self, now: Instant, free: Array, widened: Array | None) -> Array:
        """Those of an `Outlook`, given the model's own free response."""
        goals, moved = now.goals, output_limits(now, self._has_target, self._design.scales.outputs)
        outputs, inputs = len(now.readings), len(now.readings) + len(now.previous)
        low, high = (goals.output_lower, goals.output_upper) if moved is None else moved
        if widened is not None:
            low, high = low + np.minimum(widened.T, 0.0), high + np.maximum(widened.T, 0.0)
        input_target, reference = aims(now, self._has_target, self.previews_setpoints)
        if self._paths.exist:
            start = self._augmented.outputs(now.estimate)
            reference = self._paths.toward(np.atleast_2d(reference), start)
        if np.isfinite(goals.input_upper - goals.input_lower).all():
            held = free[:outputs].T
            reference = np.minimum(np.maximum(reference, held - self._far), held + self._far)
        bands = np.zeros((2, 2, self.tuning.horizon, len(free)))
        # A setpoint beyond a limit would pull the output a little past it.
        bands[:, 0, :, :outputs] = np.minimum(np.maximum(reference, low), high)
        bands[:, 0, :, outputs:inputs] = input_target
        bands[0, 1, :, :outputs], bands[1, 1, :, :outputs] = high, low
        bands[:, 1, :, inputs:] = self._coupled
        return bands.swapaxes(2, 3)

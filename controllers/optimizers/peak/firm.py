"""Firm limits and couplings for `peak`, whose own solver can only price them.

A plan that passes one on the model is replaced by the nearest that `qp` would allow. That
also holds it to the coming limits of the inputs, of which its own solver knows nothing.
"""

from collections.abc import Callable

import numpy as np

from ....plants.arrays import Array
from ...augmented import AugmentedModel
from ...design import Design
from ...parts import Cache, Instant
from ..plans import MAX_ENTRIES
from ..qp.optimizer import QpOptimizer, QpState
from ..qp.tuning import Tuning
from .terms import PeakTuning

_MET = 1e-9  # of an output's reach, or of a coupling's scale
_MOST_PLANNED = 2000  # inputs in a plan, which is condensed within a period


class FirmLimits:
    """Condenses the plan only once a limit is passed."""

    def __init__(
        self, design: Design, augmented: AugmentedModel, tuning: PeakTuning, has_target: bool
    ) -> None:
        self._design, self._augmented, self._tuning = design, augmented, tuning
        self._has_target, self._optimizers = has_target, Cache()
        firm = np.where(tuning.softness > 0, np.inf, design.reach(tuning.horizon))
        coupled = design.couplings.sizes(design.input_scales)
        self._allowed = _MET * np.r_[firm, np.full(len(design.signals.u), np.inf), coupled]
        self._ranks = design.signals.y.field("rank")
        planned, predicted = tuning.moves * len(design.signals.u), tuning.horizon * len(self._ranks)
        self._fits = planned <= _MOST_PLANNED and planned * predicted <= MAX_ENTRIES

    def inputs(
        self,
        states: Cache,
        now: Instant,
        plan: Callable[[Array | None], tuple[Array, Array]],
        move_weights: Array,
    ) -> Array:
        """The planned inputs, with a row for each move.

        `plan` takes what to widen the limits by, and returns the inputs and their excess.
        """
        inputs, excess = plan(None)
        passed = excess > self._allowed
        if not passed.any() and now.future_limits is None:
            return inputs
        if not self._fits:
            now.journal.report("warning", "", _TOO_LARGE)
            return inputs
        optimizer = self._optimizer(move_weights)
        state = states.setdefault(optimizer, QpState())
        inputs, given_up = optimizer.nearest(state, now, inputs)
        passed = passed[: len(self._ranks)]
        if given_up is not None and np.ptp(self._ranks[passed | given_up.any(axis=1)]):
            # The other inputs were planned around a trade that the ranks forbid.
            inputs, _ = optimizer.nearest(state, now, plan(given_up)[0])
        return inputs

    def _optimizer(self, move_weights: Array) -> QpOptimizer:
        """Its cost says what is near. The soft limits have been paid for, so it leaves them out."""
        own, key = self._tuning, move_weights.tobytes()
        if key not in self._optimizers:
            tuning = Tuning(
                blocks=[*[1] * (own.moves - 1), own.horizon - own.moves + 1],
                output_weights=own.output_weights,
                move_weights=move_weights,
                input_weights=own.input_weights,
                softness=np.where(own.softness > 0, np.inf, 0.0),
                previews_setpoints=own.previews_setpoints,
                previews_disturbances=own.previews_disturbances,
                previews_limits=False,
                has_terminal_cost=False,
            )
            self._optimizers[key] = QpOptimizer(
                self._design, self._augmented, tuning, self._has_target
            )
        optimizer: QpOptimizer = self._optimizers[key]
        return optimizer


_TOO_LARGE = (
    "The plan passes a limit, and is too large to be held to its limits and their ranks exactly. "
    "Use fewer moves."
)

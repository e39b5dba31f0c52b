"""What a scenario says about the `peak` optimizer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....plants.directions import Family, output_directions
from ....plants.fields import Count, Flag, NonNegative, Weights
from ....plants.matrices import reached
from ....plants.settings import SettingError
from ....plants.system import require_dense
from ...augmented import AugmentedModel
from ...design import Design
from ...knobs import Knob
from ...parts import Optimizer, OptimizerSettings
from ..plans import MAX_ENTRIES, Preview, previewed, spread_weights
from ..retuning import gentler, offset_free, plan_knobs
from .terms import PeakTuning

_USUAL_FINAL_WEIGHT = 4.0
_MAX_GROWTH = 1e6
_MAX_WORK = 5e9  # products in one iteration. A period then takes some seconds.


class Peak(OptimizerSettings):
    """Minimises the peak of the output errors, and their squares, for the worst model."""

    has_weights: ClassVar = True

    type: Literal["peak"] = "peak"
    horizon: Annotated[Count, Field(le=5000)]
    """The controller periods to look ahead."""
    moves: Count | None = None
    """The number of moves, after which the input is held. Left out: the horizon."""
    cost: Literal["squares", "linear"] = "squares"
    """`linear` minimises the peak error itself, by a linear program. `squares` is smoother."""
    robust: Flag = False
    """Whether errors are those of the worst model in the uncertainty, or of the model itself."""
    output_weights: Weights = 1.0
    """On the squared errors, and on their squared peak."""
    move_weights: Weights | None = None
    """On the squared moves. Left out: horizon * g^2 / 4, where g is the input's largest weighted
    step response, or 1 % of that if the cost is linear."""
    input_weights: Weights = 0.0
    """On (u - u_target)^2 at steps 0 to horizon - 1."""
    softness: Weights = 0.0
    """Passing an output's limit costs excess^2 / softness. At 0 the cost is very high."""
    final_weight: NonNegative = _USUAL_FINAL_WEIGHT
    """How many times the worst case the model's own errors count. It removes offset."""
    preview: Preview = False
    """Which coming changes it knows of. `true` is the setpoints and the measured disturbances."""

    @model_validator(mode="after")
    def _fit_the_horizon(self) -> Self:
        if (self.moves or 0) > self.horizon:
            raise SettingError(
                f"{self.moves} moves do not fit a horizon of {self.horizon}. Use fewer.",
                "moves",
            )
        return self

    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> Optimizer:
        from .optimizer import PeakOptimizer

        family = _usable_family(design) if self.robust else Family.of_one(design.system)
        self._require_room(design, len(family.C), len(family.A))
        tuning = PeakTuning(
            horizon=self.horizon,
            moves=self.moves or self.horizon,
            is_linear=self.cost == "linear",
            final_weight=self.final_weight,
            chooses_move_weights=np.full(len(design.signals.u), self.move_weights is None),
            **previewed(self.preview),
            **spread_weights(self, design.signals),
        )
        return PeakOptimizer(design, augmented, family, tuning, has_target)

    def detuned(self, design: Design) -> Iterator[tuple[str, Self]]:
        stated = 0.0 if self.move_weights is None else self.move_weights
        return gentler(self, design, design.signals.u.spread(stated))

    def without_offset(self, design: Design) -> Iterator[tuple[str, Self]]:
        if self.final_weight < _USUAL_FINAL_WEIGHT:
            usual = self.model_copy(update={"final_weight": _USUAL_FINAL_WEIGHT})
            yield f"Set final_weight to {_USUAL_FINAL_WEIGHT:g}", usual
        yield from offset_free(self, design)

    def knobs(self, design: Design, has_target: bool) -> Iterator[Knob]:
        yield from plan_knobs(self, design, has_target, self.moves or 0)
        if self.robust and self.final_weight:
            yield Knob(("final_weight",), self.final_weight, 1, 100, step=0.25)

    def require_solvable(self, design: Design) -> None:
        require_dense(design.system.states, "the peak optimizer", "Use the qp optimizer.")
        self._require_room(design, 1, design.system.states)
        growth = design.system.growth
        if growth > _MAX_GROWTH ** (1 / self.horizon):
            longest = int(np.log(_MAX_GROWTH) / np.log(growth))
            shorter = f"a horizon of at most {longest}" if longest else "a shorter period"
            raise SettingError(
                f"the unstable model grows more than {_MAX_GROWTH:g} times within the horizon, so "
                f"no plan is accurate. Use {shorter}, or the qp optimizer.",
                "horizon",
            )

    def _require_room(self, design: Design, copies: int, states: int) -> None:
        """`copies` of each output are planned: its own, and one for each direction."""
        signals = copies * len(design.signals.y) + len(design.signals.u)
        entries = self.horizon * signals * max(states + len(design.signals.y), 50)
        work = self.horizon * signals * (states + len(design.signals.u)) ** 2
        if entries > MAX_ENTRIES or work > _MAX_WORK:
            raise SettingError(
                f"a plan of {signals} signals over {self.horizon} periods is too large. "
                "Use a shorter horizon with a longer period.",
                "horizon",
            )


def _usable_family(design: Design) -> Family:
    """The directions that an input or a measured disturbance can stir."""
    family, signals = output_directions(design.model, design.period), design.signals
    known = np.r_[np.ones(len(signals.u)), signals.d.field("measured")]
    stirred = reached(family.A, (family.B * known).any(axis=1) | (family.x0 != 0))
    acts = family.C[1:, :, stirred].any(axis=(1, 2))
    names = np.array(family.parameters, dtype=object)
    idle = [f"{name} (on no input or measured disturbance)" for name in names[~acts]]
    if not acts.any():
        left_out = (*family.left_out, *idle)
        found = f"It cannot use {', '.join(left_out)}" if left_out else "None is stated"
        raise SettingError(
            f"a robust plan needs uncertainty. {found}. Under uncertainty, give a real parameter "
            "with gains (transfer or fir model), impulse (fir), or B or C (state_space); "
            "or set robust: false.",
            "robust",
        )
    C = family.C[np.r_[True, acts]]
    return replace(family, C=C, parameters=tuple(names[acts]))

"""What a scenario says about the `qp` optimizer."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ....plants.fields import LIST, SINGLE, Count, Weights, by_shape
from ....plants.settings import SettingError, within
from ....plants.system import require_dense
from ...augmented import AugmentedModel
from ...design import Design
from ...knobs import Knob
from ...parts import OptimizerSettings
from ..plans import MAX_ENTRIES, Preview, previewed, spread_weights
from ..retuning import gentler, offset_free, plan_knobs
from .optimizer import QpOptimizer
from .rollout import needs_feedback
from .tuning import Tuning

_MAX_GROWTH = 1e12
_MAX_WORK = 4e11  # multiplications to condense the plan

Moves = Annotated[
    Annotated[Count, SINGLE] | Annotated[list[Count], Field(min_length=1), LIST],
    by_shape("a count, or a list of block lengths"),
]


class Qp(OptimizerSettings):
    """Minimises weighted squares of output errors, moves and input errors over a horizon."""

    has_weights: ClassVar = True

    type: Literal["qp"] = "qp"
    horizon: Annotated[Count, Field(le=5000)]
    """The controller periods to look ahead."""
    moves: Moves | None = None
    """The number of moves, or the lengths of the blocks. The last input is held to the horizon.
    Left out: a move in every period."""
    output_weights: Weights = 1.0
    """On (y - r)^2 at steps 1 to horizon."""
    move_weights: Weights = 0.0
    """On the squared moves."""
    input_weights: Weights = 0.0
    """On (u - u_target)^2 at steps 0 to horizon - 1."""
    softness: Weights = 0.0
    """Passing an output's limit costs excess^2 / softness. At 0 it is met whenever it can be."""
    preview: Preview = False
    """Which coming changes it knows of. `true` is the setpoints and the measured disturbances."""
    terminal: Literal["none", "riccati"] = "none"
    """`riccati` adds the unconstrained cost of all time after the horizon."""

    @model_validator(mode="after")
    def _fit_the_horizon(self) -> Self:
        if (covered := self._covered) > self.horizon:
            raise SettingError(
                f"the moves cover {covered} periods, but the horizon is {self.horizon}. "
                "Shorten them, or lengthen the horizon.",
                "moves",
            )
        return self

    @property
    def _covered(self) -> int:
        return sum(self.moves) if isinstance(self.moves, list) else self.moves or 0

    @property
    def blocks(self) -> list[int]:
        """How long each planned input lasts."""
        blocks = self.moves if isinstance(self.moves, list) else [1] * (self.moves or self.horizon)
        return [*blocks[:-1], self.horizon - sum(blocks[:-1])]

    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> QpOptimizer:
        return QpOptimizer(design, augmented, self._tuning(design), has_target)

    def _tuning(self, design: Design) -> Tuning:
        return Tuning(
            blocks=self.blocks,
            has_terminal_cost=self.terminal == "riccati",
            **previewed(self.preview),
            **spread_weights(self, design.signals),
        )

    def detuned(self, design: Design) -> Iterator[tuple[str, Self]]:
        yield from gentler(self, design, design.signals.u.spread(self.move_weights))
        if self.terminal == "none":
            yield "Add terminal: riccati", self.model_copy(update={"terminal": "riccati"})

    def without_offset(self, design: Design) -> Iterator[tuple[str, Self]]:
        return offset_free(self, design)

    def knobs(self, design: Design, has_target: bool) -> Iterator[Knob]:
        return plan_knobs(self, design, has_target, self._covered)

    def require_solvable(self, design: Design) -> None:
        signals, system, longest = design.signals, design.system, max(self.blocks)
        planned, predicted = len(self.blocks) * len(signals.u), self.horizon * len(signals.y)
        # A row for each input and move, or for each output at each step, is the largest array.
        entries = max(2 * planned**2, predicted * max(len(self.blocks), system.drives))
        if self.terminal == "riccati":
            with within("terminal"):
                require_dense(system.states, "the terminal cost", "Use a long horizon instead.")
        if is_unstable := needs_feedback(design, self.horizon):
            require_dense(system.states, "a plan for an unstable model", "Use a longer period.")
        if is_unstable or self.terminal == "riccati":
            entries = (predicted + 2 * planned) * planned
        if entries > MAX_ENTRIES or predicted * planned**2 > _MAX_WORK:
            raise SettingError(
                f"a plan of {planned} inputs and {predicted} outputs is too large. "
                "Use fewer moves, or a shorter horizon with a longer period.",
                "horizon",
            )
        if system.growth > _MAX_GROWTH ** (1 / longest):
            raise SettingError(
                f"the unstable model grows more than {_MAX_GROWTH:g} times while an input is held "
                f"for {longest} periods, so no prediction is accurate. Use more moves, or a "
                "shorter horizon with terminal: riccati.",
                "moves",
            )

"""The `mu` monitor: robust stability, checked again whenever other inputs are saturated."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...plants.arrays import Array, Mask
from ...plants.fields import Count
from ...plants.settings import SettingError
from ..law import linear_law
from ..parts import Instant, MonitorSettings, NoLinearLawError, Parts, SolveError
from ..robustness.analysis import Robustness, verdict
from ..robustness.interconnection import uncovered

_AT_THE_LIMIT = 1e-7
_NAMES_SHOWN = 4


class Mu(MonitorSettings):
    """Bounds mu for the loop that is left when the saturated inputs cannot move."""

    type: Literal["mu"] = "mu"
    max_checks: Count = 50
    """The most sets of saturated inputs to check in one run, since each takes a sweep."""

    def build(self, parts: Parts) -> "MuMonitor":
        model = parts.design.model
        if not model.blocks and len(uncovered(model)) == len(model.parameters):
            raise SettingError("mu needs uncertain gains or a weighted block. Add uncertainty.")
        return MuMonitor(parts, self.max_checks)


class MuMonitor:
    """Logs both bounds: infinite for a loop that is unstable on its own model, NaN if unknown."""

    columns: Sequence[str] = ("robustness.lower", "robustness.upper")

    def __init__(self, parts: Parts, max_checks: int) -> None:
        self._parts, self._max_checks = parts, max_checks
        self._margin = _AT_THE_LIMIT * parts.design.input_scales
        self.reset()

    def reset(self) -> None:
        self.values = np.full(2, np.nan)
        self._checked: dict[bytes, Array] = {}

    def observe(self, now: Instant, inputs: Array) -> None:
        goals = now.goals
        held = (inputs <= goals.input_lower + self._margin) | (
            inputs >= goals.input_upper - self._margin
        )
        situation = held.tobytes() + goals.tracked.tobytes() + goals.in_service.tobytes()
        if situation in self._checked:
            self.values = self._checked[situation]
        elif len(self._checked) < self._max_checks:
            self.values = self._checked[situation] = self._check(now, held)
        else:
            self.values = np.full(2, np.nan)
            message = (
                f"mu is not checked for more than {self._max_checks} sets of saturated inputs."
            )
            now.journal.report("warning", "", message)

    def _check(self, now: Instant, held: Mask) -> Array:
        names = [self._parts.design.signals.u.names[j] for j in np.flatnonzero(held)]
        shown = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
        kind, bounds, text = self._bounds(now, held)
        now.journal.note(kind, shown, f"With {shown or 'no input'} saturated, {text}.")
        return np.array(bounds)

    def _bounds(self, now: Instant, held: Mask) -> tuple[str, list[float], str]:
        """The kind of event, the bounds, and the words for them."""
        try:
            loop = Robustness(self._parts.design, linear_law(self._parts, now.goals, held))
        except (NoLinearLawError, SolveError) as error:
            return "warning", [np.nan, np.nan], f"mu is unknown: {str(error).rstrip('.')}"
        if not loop.is_nominally_stable:
            return "robustness_warning", [np.inf, np.inf], "the loop is unstable on its own model"
        if not loop.loop.entries:
            return "robustness", [0.0, 0.0], "the uncertainty lies outside the loop"
        sweep = loop.stability(peak_only=True)
        lower, upper, word = sweep.peak.lower, sweep.ceiling, verdict(sweep)
        kind = "robustness" if word == "robust" else "robustness_warning"
        return kind, [lower, upper], f"mu is between {lower:.3g} and {upper:.3g}: {word}"

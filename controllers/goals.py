"""What the operator asks of a running controller."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..plants.arrays import Array
from ..plants.settings import SettingError, within
from ..plants.signals import Signals, require_ordered


class Goals:
    """Setpoints, limits, costs and modes. The methods take engineering units.

    The attributes that parts read are deviations from the nominal values. `revision` rises
    whenever anything but the value of a setpoint changes, so that parts can keep their matrices.
    """

    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self._lower, self._upper = signals.uy.lower, signals.uy.upper
        self._measured = signals.y.field("measured") > 0
        self._manual = np.full(len(signals.u), np.nan)
        self.inputs = signals.u.nominal.copy()
        """The inputs last applied, in engineering units."""
        self.max_move = signals.u.field("max_move", np.inf)
        self.costs = np.full(len(signals.uy), np.nan)
        """Costs that replace the target layer's own; NaN where none does."""
        self.in_service = np.ones(len(signals.y), dtype=bool)
        self.setpoints = signals.y.field("setpoint")
        """In engineering units, with NaN for none."""
        self.chains = [
            (signals.u.select(name), signal.max_difference)
            for name, signal in signals.inputs.items()
            if signal.max_difference is not None
        ]
        """The positions of each vector whose neighbours are limited, and that limit."""
        self.revision = 0
        self._revise()

    def set_setpoints(self, setpoints: Mapping[str, Any]) -> None:
        """Change setpoints by name. None takes one away."""
        self.track(self._signals.y.spread(setpoints, self.setpoints))

    def track(self, setpoints: Array) -> None:
        """Replace all setpoints."""
        self.setpoints = setpoints
        if (~np.isnan(setpoints) & self.in_service).tobytes() == self.tracked.tobytes():
            self.reference = self.as_reference(setpoints)
        else:
            self._revise()

    def as_reference(self, setpoints: Array) -> Array:
        """Setpoints as deviations, with 0 for outputs that are not tracked."""
        return np.where(self.tracked, setpoints - self._signals.y.nominal, 0.0)

    def set_limits(
        self,
        name: str,
        *,
        min: float | None = None,
        max: float | None = None,
        max_move: float | None = None,
    ) -> None:
        """Change the limits given. Infinity takes one away."""
        positions = self._signals.uy.select(name)
        lower = self._lower[positions] if min is None else np.full(len(positions), min)
        upper = self._upper[positions] if max is None else np.full(len(positions), max)
        with within(name):
            for pair in zip(lower, upper, strict=True):
                require_ordered(*pair)
            if max_move is not None:
                if name not in self._signals.u or not max_move > 0:
                    raise SettingError("a move limit is positive, and for an input.", "max_move")
                self.max_move[positions] = max_move
        self._lower[positions], self._upper[positions] = lower, upper
        self._revise()

    def set_costs(self, costs: Mapping[str, float]) -> None:
        """Change costs of the target layer by name."""
        self.costs = self._signals.uy.spread(costs, self.costs)
        self._revise()

    def set_manual(self, name: str, mode: bool | float) -> None:
        """Hold an input where it is (True) or at a value, or give it back (False)."""
        positions = self._signals.u.select(name)
        if isinstance(mode, bool):
            self._manual[positions] = self.inputs[positions] if mode else math.nan
        else:
            self._manual[positions] = mode
        self._revise()

    def set_service(self, name: str, in_service: bool) -> None:
        """Take an output out of service, or put it back. Out, it is neither read nor controlled."""
        self.in_service[self._signals.y.select(name)] = in_service
        self._revise()

    def _revise(self) -> None:
        signals, m = self._signals, len(self._signals.u)
        self.revision += 1
        self.tracked = ~np.isnan(self.setpoints) & self.in_service
        self.reference = self.as_reference(self.setpoints)
        self.is_read = self._measured & self.in_service
        self.limits_moves = bool(np.isfinite(self.max_move).any())
        self.manual = ~np.isnan(self._manual)
        held = np.clip(self._manual, self._lower[:m], self._upper[:m])
        self.hard_lower = np.where(self.manual, held, self._lower[:m])
        self.hard_upper = np.where(self.manual, held, self._upper[:m])
        self.input_lower = self.hard_lower - signals.u.nominal
        self.input_upper = self.hard_upper - signals.u.nominal
        self.output_lower = np.where(self.in_service, self._lower[m:] - signals.y.nominal, -np.inf)
        self.output_upper = np.where(self.in_service, self._upper[m:] - signals.y.nominal, np.inf)

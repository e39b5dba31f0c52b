"""What the operator asks of a running controller."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..plants.arrays import Array
from ..plants.fields import Weights
from ..plants.settings import SettingError, within
from ..plants.signals import Signals, require_ordered

_WAYS = {"max_move": slice(None), "max_move_down": slice(0, 1), "max_move_up": slice(1, 2)}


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
        self.move_limits = signals.move_limits
        """The size of each input's largest move: a row for down, and one for up."""
        self.weights: dict[str, Array] = {}
        """Weights that replace the optimizer's own, by its key; NaN where none does."""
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
        max_move_up: float | None = None,
        max_move_down: float | None = None,
    ) -> None:
        """Change the limits given. Infinity takes one away."""
        positions = self._signals.uy.select(name)
        lower = self._lower[positions] if min is None else np.full(len(positions), min)
        upper = self._upper[positions] if max is None else np.full(len(positions), max)
        with within(name):
            for pair in zip(lower, upper, strict=True):
                require_ordered(*pair)
            given = zip(_WAYS, (max_move, max_move_down, max_move_up), strict=True)
            moves = {key: size for key, size in given if size is not None}
            for key, size in moves.items():
                if name not in self._signals.u or not size > 0:
                    raise SettingError("a move limit is positive, and for an input.", key)
        for key, size in moves.items():
            self.move_limits[_WAYS[key], positions] = size
        self._lower[positions], self._upper[positions] = lower, upper
        self._revise()

    def replace_limits(self, limits: Array) -> None:
        """Replace the min and the max of every input and output, which are the two rows."""
        if (limits[0] != self._lower).any() or (limits[1] != self._upper).any():
            self._lower, self._upper = limits.copy()
            self._revise()

    def as_bounds(self, limits: Array) -> Array:
        """Coming limits, (2, periods, inputs and outputs), as deviations under today's modes."""
        present = [[self.input_lower, self.output_lower], [self.input_upper, self.output_upper]]
        is_overruled = np.concatenate([self.manual, ~self.in_service])
        return np.where(is_overruled, np.block(present)[:, None], limits - self._signals.uy.nominal)

    def set_weights(
        self,
        *,
        output_weights: Weights | None = None,
        move_weights: Weights | None = None,
        input_weights: Weights | None = None,
    ) -> None:
        """Change weights of a `qp` or `peak` optimizer: one number for all signals, or by name."""
        u, y, weights = self._signals.u, self._signals.y, dict(self.weights)
        changes = (
            ("output_weights", y, output_weights),
            ("move_weights", u, move_weights),
            ("input_weights", u, input_weights),
        )
        for key, signals, given in changes:
            if given is not None:
                with within(key):
                    weights[key] = signals.spread(given, weights.get(key, math.nan))
                    if (weights[key] < 0).any() or np.isinf(weights[key]).any():
                        raise SettingError("a weight is finite, and 0 or more.")
        self.weights = weights
        self._revise()

    def weighted(self, key: str, stated: Array) -> Array:
        """The optimizer's weights under this key, as they have been changed."""
        changed = self.weights.get(key)
        return stated if changed is None else np.where(np.isnan(changed), stated, changed)

    @property
    def weighting(self) -> bytes:
        """Equal for equal changes of the weights."""
        return b"".join(key.encode() + values.tobytes() for key, values in self.weights.items())

    @property
    def max_move(self) -> Array:
        """The largest move that each input may make both ways."""
        return np.asarray(self.move_limits.min(axis=0))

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
        self.limits_moves = bool(np.isfinite(self.move_limits).any())
        self.manual = ~np.isnan(self._manual)
        held = np.clip(self._manual, self._lower[:m], self._upper[:m])
        self.hard_lower = np.where(self.manual, held, self._lower[:m])
        self.hard_upper = np.where(self.manual, held, self._upper[:m])
        self.limits_by_input = np.array(
            [self.hard_lower, self.hard_upper, *self.move_limits]
        ).T.tolist()
        self.input_lower = self.hard_lower - signals.u.nominal
        self.input_upper = self.hard_upper - signals.u.nominal
        self.output_lower = np.where(self.in_service, self._lower[m:] - signals.y.nominal, -np.inf)
        self.output_upper = np.where(self.in_service, self._upper[m:] - signals.y.nominal, np.inf)

"""The times and sizes of any linear model, read from its step responses.

Notation: a row for each output, and a column for each source: m inputs, then the disturbances.
"""

import math

import numpy as np

from ...plants.arrays import Array, Indices, Mask
from ...plants.equilibria import NEAR_ONE
from ...plants.minimal import ON_THE_CIRCLE
from ...plants.model import Model
from ...plants.signals import Signals
from ...plants.system import System
from ..fitting.responses import Responses
from ..scenario.loader import read
from .signals import Unit

_POINTS = 400
_TIMELESS = 40.0  # stands for the settling time of pure gains and integrators
_STARTED, _RISEN, _SETTLED, _FAINT, _ROUND_OFF = 0.02, 0.63, 0.05, 0.05, 1e-9


class ModelResponses(Responses):
    """What a first tuning asks of a fit, answered by a model that needs no particular form."""

    def __init__(self, unit: Unit) -> None:
        self.sources, self.outputs = unit.model.sources, unit.model.outputs
        self.m = m = len(unit.signals["inputs"])
        length = unit.model.settling or _POINTS
        self._probe(unit, length)
        for _ in range(3):  # look closer if the slowest mode does not show
            if 0 < 8 * self._settled.max() < min(length, unit.model.settling):
                self._probe(unit, length := 2 * self._settled.max())
        lags = self._settled[:, :m][~self.ramps[:, :m] & (self._peaks[:, :m] > 0)]
        self.ramp_time = np.median(lags if lags.size and unit.model.settling else [_TIMELESS])
        self.integrating = np.asarray(self.ramps[:, :m].any(axis=1))
        horizons = np.where(self.ramps, self.ramp_time, 1.0)
        self._scale(self._signals, self._peaks * horizons)
        self.effects = self._finals * horizons * self.spans
        self.steady_effects = np.where(self.integrating[:, None] & ~self.ramps, 0.0, self.effects)
        self.is_sure = self.steady_effects != 0
        self.sizes[~self.is_sure[:, :m].any(axis=1)] = 0.0  # no input can hold it

    def pace(self, output: int) -> float:
        """How fast the loop should be: in half of the lags, and no faster than the dead time."""
        j = int(np.argmax(np.abs(self.steady_effects[output, : self.m])))
        delay, risen = self._started[output, j], self._risen[output, j]
        if self.ramps[output, j]:
            return float(max(2 * risen, self.ramp_time / 4))
        return float(max(min((risen - delay) / 2, 2 * self.urgency), delay, self.interval))

    def settling(self, outputs: Indices) -> float:
        """How long the inputs take to show their whole effect on these outputs."""
        strong = np.abs(self.effects[outputs, : self.m]) > _FAINT * self.sizes[outputs, None]
        settled = self._settled[outputs, : self.m].max(where=strong, initial=0.0)
        started = self._started[outputs, : self.m].max()
        return float(max(settled, 1.2 * started, *(4 * self.pace(i) for i in outputs)))

    def step(self, output: int, time: float) -> Array:
        """The most that a unit step of each input has moved an output by this time."""
        steps, m = self._steps[: math.ceil(time / self.interval), output], self.m
        beyond = max(time - len(steps) * self.interval, 0.0) * self.ramps[output]
        return np.asarray(np.abs(steps).max(axis=0) + beyond * np.abs(self._finals[output]))[:m]

    def _probe(self, unit: Unit, length: float) -> None:
        """Each channel's final value and times. For a ramp they are those of its slope."""
        own = unit.model.interval
        self.interval = own * math.ceil(length / own / _POINTS) if own else length / _POINTS
        model = _model(unit, own or self.interval)
        system, self._signals = model.discrete(self.interval), model.signals
        lasting = system.poles[np.abs(system.poles) > ON_THE_CIRCLE] + 0j
        self.comes_to_rest = len(lasting) <= system.equilibria.levels.shape[1]
        """But for single integrators. A bias update corrects no other mode that lasts."""
        rate = np.abs(np.log(lasting[np.abs(lasting - 1) > NEAR_ONE])).max(initial=0.0)
        self.urgency = self.interval / rate if rate else math.inf
        """The time in which the fastest such mode grows, or turns by a radian."""
        self._steps = system.step_response(math.ceil(length / self.interval) + 1, discounted=True)
        self.ramps, self._finals = _final_values(system, self._steps, self.interval)
        slopes = np.diff(self._steps, axis=0, prepend=0.0) / self.interval
        shapes = np.where(self.ramps, slopes, self._steps)
        self._peaks = peaks = np.abs(shapes).max(axis=0)
        times = self.interval * np.arange(1, len(shapes) + 1)[:, None, None] * (peaks > 0)

        def last(holds: Mask) -> Array:
            return np.asarray(np.where(holds, times, 0.0).max(axis=0))

        # An inverse response counts as dead time.
        onward = np.maximum.accumulate(shapes * np.where(shapes[-1] < 0, -1, 1), axis=0)
        self._started = last(onward < _STARTED * onward[-1])
        self._risen = last(onward < _RISEN * onward[-1]) + self.interval
        self._settled = last(np.abs(shapes - shapes[-1]) > _SETTLED * peaks) + times[0]

    def _scale(self, signals: Signals, peaks: Array) -> None:
        """A source with no range gets the one with which it does as much as the others."""
        m, self.nominal = self.m, signals.v.nominal
        lower, upper = np.transpose(
            [each.limits for each in signals.u.elements] + [(-np.inf, np.inf)] * len(signals.d)
        )
        is_known = np.isfinite(upper - lower) & (upper > lower)
        spans = np.where(is_known, upper - lower, 0.0 if is_known.any() else 1.0)
        sizes = (peaks * spans)[:, :m].max(axis=1, keepdims=True)
        shares = np.divide(peaks, sizes, out=np.zeros(peaks.shape), where=sizes > 0).max(axis=0)
        self.spans = np.where(is_known, spans, 1 / np.where(shares > 0, shares, 1.0))
        self.sizes = (peaks * self.spans)[:, :m].max(axis=1)
        # Trials stay within the part of the range in which no output can reach a limit.
        limits = np.array([each.limits for each in signals.y.elements])
        room = np.abs(limits - signals.y.nominal[:, None]).min(axis=1)
        reach = np.maximum(peaks @ self.spans, 1e-100)
        half = self.spans * np.clip((room / reach).min(), 0.01, 0.5)
        self.lower = np.maximum(lower, self.nominal - half)
        self.upper = np.minimum(upper, self.nominal + half)


def _model(unit: Unit, sample: float) -> Model:
    time, idle = {"sample": sample, "duration": sample}, {"optimizer": {"type": "qp", "horizon": 1}}
    sections = {role: signals for role, signals in unit.signals.items() if signals}
    return read(
        {"time": time, **sections, "model": unit.model.section, "controllers": {"c": idle}}
    ).model


def _final_values(system: System, steps: Array, interval: float) -> tuple[Mask, Array]:
    """Which channels ramp, and each one's slope or gain."""
    slopes, sizes = system.slopes, np.abs(steps).max(axis=0)
    ramps = np.abs(slopes) * len(steps) > _ROUND_OFF * sizes.max(axis=1, keepdims=True)
    ramps &= sizes > 0
    gains = system.steady_gains * (np.abs(system.steady_gains) > _ROUND_OFF * sizes) * (sizes > 0)
    return ramps, np.where(ramps, slopes / interval, gains)

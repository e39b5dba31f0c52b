"""The `margins` monitor: how near the LP target is to a change of its active set."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...plants.arrays import Array
from ...plants.fields import NonNegative
from ...plants.settings import SettingError
from ..journal import Event, Journal
from ..parts import Instant, MonitorSettings, Parts
from ..targets.basis import TOUCHING, Basis, describe, listed
from ..targets.layer import LpTarget
from .swings import Swings

MARGIN = "target.margin"
_NOTHING = 1e-12
_RECOVERED = 2.0  # times the threshold, so that noise does not end and restart a low margin


class Margins(MonitorSettings):
    """Watches how near the target is to a change of its active set."""

    type: Literal["margins"] = "margins"
    low: Annotated[NonNegative, Field(lt=1)] = 0.02
    """The margin, as a share of an output's range, below which an event is raised."""

    def build(self, parts: Parts) -> "MarginMonitor":
        if not isinstance(parts.target, LpTarget):
            raise SettingError("this monitor watches an LP target. Add target: {type: lp}.")
        return MarginMonitor(parts.target, self.low)


class MarginMonitor:
    """Logs each bias, the band in which it alone may move, the least margin, and the active set."""

    def __init__(self, target: LpTarget, low: float) -> None:
        self._target, self._low = target, low
        self._signals = signals = target.design.signals
        self._outputs = outputs = len(signals.y)
        self.columns: Sequence[str] = [
            *(f"{y}.{part}" for part in ("bias", "bias_min", "bias_max") for y in signals.y.names),
            MARGIN,
            *(f"{name}.active" for name in signals.uy.names),
        ]
        self.values: Array = np.empty(len(self.columns))
        self._band = self.values[: 3 * outputs].reshape(3, outputs)
        self._active = self.values[3 * outputs + 1 :]
        self._distances = np.zeros(3 * outputs + 1)
        self._changes = self._distances[:-1].reshape(3, outputs)
        self._reached = self._distances[outputs:]
        self._down = self._changes[1]
        self._swings = Swings(target.design)
        self.reset()

    def reset(self) -> None:
        self.values[:] = np.nan
        self._basis: Basis | None = None
        self._seen: object = None
        self._touching = b""
        self._warning: tuple[str, str] | None = None
        self._flickers: dict[str, Event] = {}
        self._swings.reset()

    def observe(self, now: Instant, inputs: Array) -> None:
        target = self._target
        if target.program is None or target.program.face is None:
            self.reset()
            return
        if target.values is not self._seen:  # a slow target is not solved every period
            self._seen = target.values
            self._swings.add(now)
            basis = self._basis
            if basis is None or basis.face is not target.program.face:
                basis = self._adopt(Basis(target))
            self._measure(basis, now)
        if self._warning:
            now.journal.report("margin_low", *self._warning)
        if self._swings.alarm:
            now.journal.report("target_cycling", *self._swings.alarm)

    def _adopt(self, basis: Basis) -> Basis:
        """Tabulate how far each bias may fall, rise, and move as a share, for a unit of room."""
        R = basis.R
        shares = (np.abs(R) * basis.spans).max(axis=1, keepdims=True)
        rates = np.hstack([-R[:, : self._outputs], R[:, : self._outputs], shares])
        self._reach = np.divide(1, rates, out=np.full(rates.shape, np.inf), where=rates > 0)
        self._basis, self._touching = basis, b"new"
        return basis

    def _measure(self, basis: Basis, now: Instant) -> None:
        target, room = self._target, basis.room(self._target)
        np.minimum.reduce(self._reach * room[:, None], out=self._reached, initial=np.inf)
        np.negative(self._down, self._down)
        np.add(self._changes, target.data[: self._outputs], self._band)
        margin = self._distances.item(-1)
        self.values[3 * self._outputs] = margin if margin > _NOTHING else 0.0

        touching = (room < TOUCHING).tobytes()
        if touching != self._touching:
            self._touching = touching
            self._compare(basis.active(target, now.goals), now.journal)
        if margin < self._low and self._warning is None:
            self._warning = self._word_warning(basis, room)
        elif margin >= _RECOVERED * self._low:
            self._warning = None
            if self._flickers and not self._swings.alarm:
                self._flickers.clear()

    def _compare(self, active: Array, journal: Journal) -> None:
        """A change that comes back before the margin has recovered extends its first event."""
        changed = np.flatnonzero(np.abs(active - self._active) > 0)
        self._active[:] = active
        if not changed.size:
            return
        names, m = self._signals.uy.names, len(self._signals.u)
        signals = listed([names[k] for k in changed])
        if signals in self._flickers:
            self._flickers[signals].until = journal.time
            return
        states = listed([describe(names[k], active[k], bool(k < m)) for k in changed])
        journal.report("basis_changed", signals, f"The active set changes: {states}.")
        self._flickers[signals] = next(
            event
            for event in reversed(journal.events)
            if (event.kind, event.signal) == ("basis_changed", signals)
        )

    def _word_warning(self, basis: Basis, room: Array) -> tuple[str, str]:
        condition = int((self._reach[:, -1] * room).argmin())
        bias = int((np.abs(basis.R[condition]) * basis.spans).argmax())
        edge = basis.edge(condition)
        if room[condition] < TOUCHING:
            return edge.signal, f"No margin is left: any bias may change what holds {edge.signal}."
        if bias >= self._outputs:
            level = self._signals.y.names[self._target.steady.integrating[bias - self._outputs]]
            return edge.signal, f"With a little more load on {level}, {edge}."
        change, outputs = room[condition] / basis.R[condition, bias], self._signals.y
        amount = f"{abs(change):.3g} {outputs.elements[bias].unit}".strip()
        way = "rises" if change > 0 else "falls"
        return edge.signal, f"If the bias of {outputs.names[bias]} {way} by {amount}, {edge}."

"""The `margins` monitor: how near the LP target is to a change of its active set."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...plants.arrays import Array
from ...plants.fields import NonNegative
from ...plants.settings import SettingError
from ..design import Design
from ..journal import Event, Journal
from ..parts import Instant, Monitor, MonitorSettings, Parts
from ..targets.basis import TOUCHING, Basis, describe, listed
from ..targets.layer import LpTarget, Optimum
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
        if parts.target is None or parts.target.lp is None or not parts.has_target:
            raise SettingError("this monitor watches an LP target. Add target: {type: lp}.")
        return MarginMonitor(parts.target.lp, self.low)


class MarginState:
    """The values last logged, and what is needed to tell what has changed since."""

    def __init__(self, design: Design, columns: int) -> None:
        self.values = np.full(columns, np.nan)
        self.optimum: Optimum | None = None
        self.basis: Basis | None = None
        self.reach = np.zeros(0)
        """How far each bias may fall, rise, and move as a share, for a unit of each room."""
        self.touching = b""
        self.warning: tuple[str, str] | None = None
        self.flickers: dict[str, Event] = {}
        self.swings = Swings(design)

    def adopt(self, basis: Basis, outputs: int) -> Basis:
        """Go over to another face."""
        R = basis.R
        shares = (np.abs(R) * basis.spans).max(axis=1, keepdims=True)
        rates = np.hstack([-R[:, :outputs], R[:, :outputs], shares])
        self.reach = np.divide(1, rates, out=np.full(rates.shape, np.inf), where=rates > 0)
        self.basis, self.touching = basis, b"new"
        return basis


class MarginMonitor(Monitor):
    """Logs each bias, the band in which it alone may move, the least margin, and the active set."""

    def __init__(self, target: LpTarget, low: float) -> None:
        self._target, self._low = target, low
        self._signals = signals = target.design.signals
        self._outputs = len(signals.y)
        self.columns = [
            *(f"{y}.{part}" for part in ("bias", "bias_min", "bias_max") for y in signals.y.names),
            MARGIN,
            *(f"{name}.active" for name in signals.uy.names),
        ]

    def start(self) -> MarginState:
        return MarginState(self._target.design, len(self.columns))

    def observe(self, state: MarginState, now: Instant, inputs: Array) -> Array:
        optimum = None if now.target is None else now.target.optimum
        if optimum is None:
            vars(state).update(vars(self.start()))
        elif optimum is not state.optimum:  # a slow target is not solved every period
            state.optimum, basis = optimum, state.basis
            state.swings.add(now)
            if basis is None or basis.face is not optimum.face:
                basis = state.adopt(Basis(self._target, optimum), self._outputs)
            self._measure(state, basis, optimum, now)
        if state.warning:
            now.journal.report("margin_low", *state.warning)
        if state.swings.alarm:
            now.journal.report("target_cycling", *state.swings.alarm)
        return state.values

    def _measure(self, state: MarginState, basis: Basis, optimum: Optimum, now: Instant) -> None:
        room, values, p = basis.room(optimum), state.values, self._outputs
        bias, falls, rises = optimum.data[:p], values[p : 2 * p], values[2 * p : 3 * p]
        np.minimum.reduce(state.reach * room[:, None], out=values[p : 3 * p + 1], initial=np.inf)
        values[:p] = bias
        np.subtract(bias, falls, falls)
        rises += bias
        if not (margin := values.item(3 * p)) > _NOTHING:
            values[3 * p] = 0.0

        touching = (room < TOUCHING).tobytes()
        if touching != state.touching:
            state.touching = touching
            self._compare(state, basis.active(optimum, now.goals), now.journal)
        if margin < self._low and state.warning is None:
            state.warning = self._word_warning(basis, room, state.reach)
        elif margin >= _RECOVERED * self._low:
            state.warning = None
            if state.flickers and not state.swings.alarm:
                state.flickers.clear()

    def _compare(self, state: MarginState, active: Array, journal: Journal) -> None:
        """A change that comes back before the margin has recovered extends its first event."""
        logged = state.values[-len(active) :]
        changed = np.flatnonzero(np.abs(active - logged) > 0)
        logged[:] = active
        if not changed.size:
            return
        names, m = self._signals.uy.names, len(self._signals.u)
        signals = listed([names[k] for k in changed])
        if signals in state.flickers:
            state.flickers[signals].until = journal.time
            return
        states = listed([describe(names[k], active[k], bool(k < m)) for k in changed])
        journal.report("basis_changed", signals, f"The active set changes: {states}.")
        state.flickers[signals] = next(
            event
            for event in reversed(journal.events)
            if (event.kind, event.signal) == ("basis_changed", signals)
        )

    def _word_warning(self, basis: Basis, room: Array, reach: Array) -> tuple[str, str]:
        condition = int((reach[:, -1] * room).argmin())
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

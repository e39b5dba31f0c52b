"""How a run ended: settled or not, and where. It needs only the trajectories and the scenario.

Arrays over all signals have the inputs first, and then the outputs. Units are the user's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ...controllers.monitors.oscillation import detrended
from ...controllers.scales import Scales, find_scales
from ...plants.arrays import Array, Mask
from ...plants.dynamics import LinearDynamics
from ...plants.equilibria import NEAR_ONE
from ...plants.system import System
from ...plants.variation import Variation
from ..scenario.events import SCHEDULED
from .motion import crossings, turns, unrest
from .reach import Rest
from .result import Result

# Shares of a signal's range over the run: rest or a setpoint, and a limit.
_BAND, _LIMIT_BAND = 0.02, 0.005
_FOLLOWS = 0.1  # the error, as a share of what moving causes ask of an output
_CLOSING = 0.2  # of the time since the last change
_FEWEST_SAMPLES, _FEWEST_IN_NOISE = 3, 12

Kind = Literal[
    "settled",
    "follows",
    "too_soon",
    "swinging",
    "between_limits",
    "drifting",
    "unprovoked",
    "beyond_limit",
    "off_setpoint",
]
Reach = Literal["reachable", "closer", "out_of_reach", "unknown"]
Cause = Literal["", "unmeasured", "sensor", "valve", "input_weights", "softness", "modes"]


@dataclass(frozen=True)
class Ending:
    """The worst that can be said of a run's end, and of which signal."""

    kind: Kind
    signal: str = ""
    size: float = 0.0
    """The signal's movement over `time`, or its distance from the limit or the setpoint."""
    time: float = 0.0
    """The closing time that was judged; for `too_soon`, the time since the last change."""
    side: str = ""
    """`min` or `max`, for a limit that is passed."""
    reach: Reach = "unknown"
    least: float = 0.0
    """The distance that the inputs could leave, where they could come closer."""
    others: int = 0
    """How many more outputs miss in this way."""
    held: tuple[tuple[str, str], ...] = ()
    """The inputs that cannot move freely, each with `min`, `max`, `manual` or `stuck`."""
    cause: Cause = ""
    """What in the scenario is known to leave such an offset."""


class Endings:
    """What all controllers of a result share: the scenario's changes, and the plant's pace."""

    def __init__(self, result: Result) -> None:
        self._result, self.scenario = result, result.scenario
        self.spec, self.timeline = result.scenario.spec, result.scenario.timeline
        self.goals = self.timeline.last_goals()
        self.sensors = self.timeline.last_faults("sensor")
        self.valves = self.timeline.last_faults("valve")
        self.lower = self.goals.output_lower + self.spec.y.nominal
        self.upper = self.goals.output_upper + self.spec.y.nominal

    def of(self, controller: str) -> Ending:
        """The ending of a controller that ran to the end."""
        table = self._result.trajectories
        return _Run(self, controller, table[table["controller"] == controller]).ending()

    @cached_property
    def system(self) -> System:
        """The plant at the end if it is stated as linear, and otherwise the model."""
        if not isinstance(self.spec.plant, Variation | LinearDynamics):
            return self.scenario.model.discrete()
        truth = self.scenario.truth
        switches = [each for tick, each in truth.switches.items() if tick < self.timeline.rows]
        return [truth.dynamics, *switches][-1].linearised(self.spec, self.spec.time.sample)

    @cached_property
    def scales(self) -> Scales:
        """The model's."""
        return find_scales(self.spec, self.scenario.model.discrete())

    @cached_property
    def dead_time(self) -> float:
        """The most samples that a change takes to show in a reading."""
        waits = self.scenario.model.discrete().dead_times(self.scales.responses > 0)
        late = self.spec.y.field("delay") + self.spec.y.field("period", 0.0)
        return float((np.nan_to_num(waits).max(axis=1) + late / self.spec.time.sample).max())

    @cached_property
    def response_time(self) -> float:
        """About the samples in which the model's stable modes get within 5 % of their end."""
        system = self.scenario.model.discrete()
        sizes = np.abs(system.poles)
        lasting = (np.abs(system.poles - 1) < NEAR_ONE) | (sizes > 1 - 1e-9)
        return float(system.depth - 3 / np.log(sizes[~lasting].max(initial=1e-9)))

    @cached_property
    def causes(self) -> list[Array]:
        """The setpoints, the disturbances and the offsets, with a row for each sample."""
        return self.timeline.tables()

    @cached_property
    def moving(self) -> Mask:
        """The samples at which a setpoint, a disturbance or an offset changes."""
        changes = [np.diff(np.nan_to_num(table), axis=0).any(axis=1) for table in self.causes]
        return np.append(False, np.any(changes, axis=0))

    @cached_property
    def quiet(self) -> int:
        """The samples since the scenario last changed anything."""
        rows = self.timeline.rows
        ticks = [timed.tick for timed in self.timeline.events if timed.tick < rows]
        return rows - 1 - int(max([0, *ticks, *np.flatnonzero(self.moving)[-1:]]))

    @cached_property
    def asked(self) -> Array:
        """How far the scenario's causes would take each output from its setpoint, unanswered."""
        spec, (setpoints, loads, offsets) = self.spec, self.causes
        pushes = np.abs(loads - spec.d.nominal).max(axis=0)
        steps = np.nan_to_num(np.abs(setpoints - spec.y.nominal)).max(axis=0)
        loaded = self.scales.responses[:, len(spec.u) :] @ pushes
        return np.asarray(steps + np.abs(offsets).max(axis=0) + loaded)


class _Run:
    """One controller's rows, and the bands within which its signals pass for unchanged."""

    def __init__(self, shared: Endings, controller: str, rows: pd.DataFrame) -> None:
        self._shared, spec = shared, shared.spec
        self._spec, self._settings = spec, spec.controllers[controller]
        self._values, m = rows[spec.uy.names].to_numpy(float), len(spec.u)
        self._inputs, self._outputs = self._values[:, :m], self._values[:, m:]
        self._setpoints = np.where(shared.goals.in_service, shared.causes[0][-1], np.nan)

        scales, sample = shared.scales, spec.time.sample
        self._own_noise = spec.y.field("noise") * shared.goals.in_service
        self._noise = _spread_noise(self._own_noise, scales, m)
        self._is_noisy = bool(self._noise.any())
        ranges = np.ptp(np.vstack([self._values, spec.uy.nominal]), axis=0)
        # An output that the inputs' effects nearly cancel in is not held to its own tiny range.
        stirred = (scales.responses[:, :m] * ranges[:m]).max(axis=1)
        # Limits that stand for "none" make a scale huge, so what was asked caps the round-off.
        caps = np.where(shared.asked > 0, 0.01 * shared.asked, np.inf)
        round_off = np.minimum(1e-6 * scales.outputs, caps) + 1e-10 * np.abs(self._outputs[-1])
        self._sizes = np.maximum(ranges[m:], 0.01 * stirred) + round_off
        with np.errstate(divide="ignore"):
            felt = (_BAND * self._sizes + self._noise)[:, None] / scales.responses[:, :m]
        self._bands = np.concatenate(
            [np.maximum(_BAND * ranges[:m], felt.min(axis=0)), _BAND * self._sizes]
        )
        self._bands[m:][~shared.goals.in_service] = np.inf

        periods = self._settings.period, getattr(self._settings.target, "period", None)
        self._period = round(max(period or sample for period in periods) / sample)
        fewest = max(_FEWEST_IN_NOISE if self._is_noisy else _FEWEST_SAMPLES, self._period + 1)
        self._count = min(max(int(_CLOSING * shared.quiet), fewest), len(self._values))
        self._closing = self._values[-self._count :]

    def ending(self) -> Ending:
        """The first of these that holds: no time to tell, not at rest, at rest in a wrong place."""
        shared = self._shared
        if shared.quiet < shared.dead_time + self._count:
            return self._early()
        found = self._between_limits() or self._unsettled() or self._missed() or self._unprovoked()
        if found is None:
            return Ending("settled")
        had_time = shared.quiet >= max(shared.response_time, 0.1 * len(self._values))
        return self._early() if found.kind == "drifting" and not had_time else found

    # Not at rest.

    def _early(self) -> Ending:
        """Causes that keep moving leave no rest to judge, so the loop has to follow them well."""
        shared, count = self._shared, max(int(_CLOSING * len(self._values)), 1)
        if shared.moving[-count:].sum() > 1:
            outputs, setpoints = self._outputs[-count:], shared.causes[0][-count:]
            errors = np.nan_to_num(outputs - setpoints) * shared.goals.in_service
            excesses = outputs - np.clip(outputs, shared.lower, shared.upper)
            sizes = np.maximum(shared.asked, _BAND / _FOLLOWS * self._sizes)
            sizes = np.where(shared.asked > 0, sizes, np.maximum(self._sizes, self._pushed))
            if (
                np.all(_rms(errors) <= _FOLLOWS * sizes + 2 * self._noise)
                and np.all(_rms(excesses) <= _LIMIT_BAND * sizes + self._noise)
                and not self._crossings(2 * count)[1].any()
            ):
                return Ending("follows")
        return Ending("too_soon", time=shared.quiet * self._spec.time.sample)

    @property
    def _pushed(self) -> Array:
        """How far the inputs' moves would take each output, one at a time."""
        responses = self._shared.scales.responses[:, : len(self._spec.u)]
        return np.asarray((responses * np.ptp(self._inputs, axis=0)).max(axis=1))

    def _crossings(self, count: int) -> tuple[Array, Mask]:
        goals = self._shared.goals
        return crossings(self._inputs[-count:], goals.hard_lower, goals.hard_upper)

    def _between_limits(self) -> Ending | None:
        swinging = np.flatnonzero(self._crossings(int(0.85 * self._shared.quiet))[1])
        return Ending("between_limits", self._spec.u.names[swinging[0]]) if len(swinging) else None

    def _unsettled(self) -> Ending | None:
        m = len(self._spec.u)
        noise = np.concatenate([np.full(m, np.nan if self._is_noisy else 0.0), self._noise])
        ratios = unrest(self._closing, self._bands, noise, self._is_noisy)
        if ratios.max() <= 1:
            return None
        signal = m + int(ratios[m:].argmax()) if ratios[m:].max() > 1 else int(ratios.argmax())
        values, moved = self._values[:, signal], float(np.ptp(self._closing[:, signal]))
        scatter = 5 * float(np.diff(values[-self._count :]).std()) * self._is_noisy
        band = max(self._bands[signal], moved / 4, min(scatter, moved / 2))
        if turns(values[-max(int(0.85 * self._shared.quiet), self._count) :], band) < 2:
            return self._drifting(signal)
        return replace(self._drifting(signal), kind="swinging", held=())

    def _drifting(self, signal: int) -> Ending:
        name, moved = self._spec.uy.names[signal], float(np.ptp(self._closing[:, signal]))
        time = (self._count - 1) * self._spec.time.sample
        return Ending("drifting", name, moved, time, held=self._held())

    def _unprovoked(self) -> Ending | None:
        """An unstable loop may cross its limits once, and then be caught on the edge of a zone."""
        spec, shared = self._spec, self._shared
        crossed = np.flatnonzero(self._crossings(len(self._values))[0])
        kinds = {kind for event in spec.events for kind, _, _ in event.changes}
        starts = [getattr(each, "initial_state", None) for each in (spec.model, spec.plant)]
        has_costs = getattr(self._settings.target, "costs", None)
        if not len(crossed) or has_costs or any(starts) or kinds.difference(SCHEDULED):
            return None
        outside = np.abs(spec.y.nominal - np.clip(spec.y.nominal, shared.lower, shared.upper))
        if np.any(shared.asked + outside + 3 * self._own_noise > _BAND * self._sizes):
            return None
        return Ending("unprovoked", spec.u.names[crossed[0]])

    # At rest.

    def _missed(self) -> Ending | None:
        """A limit before a setpoint, and of each a miss that need not be before one that must."""
        found = list(self._misses("beyond_limit")) or list(self._misses("off_setpoint"))
        return min(found, key=lambda each: each.reach == "out_of_reach", default=None)

    def _misses(self, kind: Kind) -> Iterator[Ending]:
        """The worst miss of each rank."""
        shared, spec, m = self._shared, self._spec, len(self._spec.u)
        closing, is_limit = self._closing[:, m:], kind == "beyond_limit"
        outputs = closing.mean(axis=0) if self._is_noisy else closing[-1]
        limits = np.array([shared.lower, shared.upper]) - outputs
        errors = self._setpoints - outputs
        setpoints = np.where(np.isnan(errors), [[-np.inf], [np.inf]], errors)
        wanted = limits if is_limit else setpoints
        misses = np.abs(np.clip(0.0, *wanted))
        bands = (_LIMIT_BAND if is_limit else _BAND) * self._sizes
        bands = bands + (self._own_noise + 2 * closing.std(axis=0)) * self._is_noisy
        missed, ranks = misses > bands, spec.y.field("rank")

        for rank in np.unique(ranks[missed]):
            own = missed & (ranks == rank)
            if (creeping := self._creeping(own, wanted + outputs)) is not None:
                yield self._drifting(m + creeping)
                return
            # Nothing that matters as much may get worse: all limits come before any setpoint.
            kept = _no_worse(limits, ranks <= (rank if is_limit else np.inf))
            aims = _no_worse(setpoints, (ranks <= rank) & (not is_limit))
            lower, upper = np.maximum(kept[0], aims[0]), np.minimum(kept[1], aims[1])
            # What is within its band gets a little room, or round-off would pin the plant.
            slack = np.where(missed, 0.0, _LIMIT_BAND / 2 * self._sizes)
            least = self._rest.least_misses(lower - slack, upper + slack, wanted, own / bands)
            gains = np.where(own, (misses - least) / np.maximum(bands, misses / 2), 0.0)
            gains[own & (least <= bands / 2)] = np.inf
            is_avoidable = gains > 1
            i = int(np.argmax(misses / bands * (is_avoidable if is_avoidable.any() else own)))
            yield Ending(
                kind,
                spec.y.names[i],
                float(misses[i]),
                side="min" if wanted[0, i] > 0 else "max",
                reach=_reach(least[i], bands[i], is_avoidable[i]),
                least=float(least[i]),
                others=int(missed.sum()) - 1,
                held=self._held(),
                cause=self._cause(i, is_limit),
            )

    def _creeping(self, outputs: Mask, ends: Array) -> int | None:
        """An output that barely moves, but fast enough to close much of its gap in time."""
        closing = self._closing[:, len(self._spec.u) :]
        gaps = np.abs(closing - np.clip(closing, *ends))
        scatter, slope = detrended(gaps)
        closed = -slope * self._count - 4 * scatter.std(axis=0) * self._is_noisy
        shared = self._shared
        time = max(shared.quiet, shared.response_time)
        creeping = outputs & (closed * time / self._count > 0.25 * gaps[-1])
        return int(creeping.argmax()) if creeping.any() else None

    @cached_property
    def _rest(self) -> Rest:
        shared = self._shared
        free = ~shared.goals.manual & [state != "stuck" for state in shared.valves]
        inputs = self._inputs[-self._count if self._is_noisy else -1 :].mean(axis=0)
        scales = shared.scales.drives[: len(inputs)], shared.scales.outputs
        return Rest(shared.system, shared.goals, inputs, free, *scales)

    def _held(self) -> tuple[tuple[str, str], ...]:
        goals, inputs = self._shared.goals, self._inputs[-self._count :]
        near = 1e-6 * (np.ptp(self._inputs, axis=0) + np.abs(inputs[-1]))
        states = {
            "manual": goals.manual,
            "stuck": [state == "stuck" for state in self._shared.valves],
            "min": np.median(inputs, axis=0) <= goals.hard_lower + near,
            "max": np.median(inputs, axis=0) >= goals.hard_upper - near,
        }
        why = np.select([np.asarray(each) for each in states.values()], list(states), "")
        return tuple((self._spec.u.names[k], str(why[k])) for k in np.flatnonzero(why != ""))

    def _cause(self, output: int, is_limit: bool) -> Cause:
        spec, optimizer = self._spec, self._settings.optimizer
        # A user's own optimizer may give the same keys another meaning.
        keys = {key: getattr(optimizer, key) for key in type(optimizer).model_fields}
        if not spec.y.elements[output].measured:
            return "unmeasured"
        if self._shared.sensors[output] != "ok":
            return "sensor"
        if any(state != "ok" for state in self._shared.valves):
            return "valve"
        if is_limit:
            return "softness" if spec.y.spread(keys.get("softness", 0))[output] else ""
        if keys.get("modes"):
            return "modes"
        weights = spec.u.spread(keys.get("input_weights", 0))
        return "input_weights" if weights.any() and not self._settings.target else ""


def _spread_noise(noise: Array, scales: Scales, inputs: int) -> Array:
    """The sensors' noise in each output: its own, or another's that an input passes on."""
    responses = scales.responses[:, :inputs]
    answers = (noise[:, None] / np.where(responses > 0, responses, np.inf)).max(axis=0)
    in_proportion = (noise / scales.outputs).max() * scales.outputs
    passed_on = np.minimum((responses * answers).max(axis=1), in_proportion)
    return np.asarray(np.maximum(noise, passed_on))


def _reach(least: float, band: float, is_avoidable: bool) -> Reach:
    if np.isnan(least):
        return "unknown"
    return "reachable" if least <= band / 2 else "closer" if is_avoidable else "out_of_reach"


def _no_worse(ends: Array, kept: Mask) -> Array:
    """The changes that take no kept output further from its two ends."""
    return np.where(kept, [np.minimum(ends[0], 0), np.maximum(ends[1], 0)], [[-np.inf], [np.inf]])


def _rms(table: Array) -> Array:
    return np.asarray(np.sqrt((table**2).mean(axis=0)))

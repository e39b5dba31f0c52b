"""The trial runs of one controller: the scenario's own events, and then upsets each way.

How many are made follows from the size of the loop, and never from the clock, so that a finished
review is the same on every machine.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise

import numpy as np

from ...controllers.analysis.settling import Course, Patience, judge, swings_on
from ...controllers.analysis.trials import TrialLoop, response_periods
from ...controllers.stack import Stack
from ...plants.arrays import Array
from ...plants.dynamics import ProcessError
from ...plants.variation import Variation
from ..scenario.scenario import Scenario, Truth
from ..scenario.timeline import operate

# In periods of a small controller.
_LEAST_WORK, _MOST_WORK, _SPARE_WORK, _WORK_ON_CORNERS = 600, 3000, 2500, 1700
_QUICK_STRETCH = 100
_MOST_RESPONSES = 12
_MOST_STRETCHES = 40
_MOST_PLAYED = 20  # response times of a ramp or a profile
_ORDINARY, _LARGEST_UPSET = 0.2, 0.5  # of how far the inputs can move an output
_MOST_UPSETS, _MOST_PLANTS, _MOST_SHRINKS = 18, 6, 3


@dataclass(frozen=True, eq=False)
class Trial:
    """One trial, from the events at `time`. `loop` is where it ended."""

    time: float
    loop: TrialLoop
    course: Course
    upset: Array | None = None
    """A step in each output, which came at `upset_time`."""
    upset_time: float = 0.0
    parameters: Mapping[str, float] = field(default_factory=dict)
    """Those of a plant from the uncertainty. Empty for the stated plant."""

    @property
    def fails(self) -> bool:
        """Whether the loop cycled or diverged."""
        return self.course.fate in ("cycles", "diverges")

    @property
    def comes_to_rest(self) -> bool:
        """Whether it did, or was on its way."""
        return self.course.fate in ("settles", "creeps")

    @property
    def is_own(self) -> bool:
        """Whether it is of the scenario as stated."""
        return self.upset is None and not self.parameters


class Trials:
    """All that have been run. They stop at the first that fails.

    `strict` ones are for a remedy, which is no good if its course stays unclear for long.
    """

    def __init__(
        self, scenario: Scenario, stack: Stack, truth: Truth, strict: bool = False
    ) -> None:
        self._scenario, self._stack = scenario, stack
        self._rehearsals = [_Rehearsal(scenario, stack, truth, strict)]
        self.done: list[Trial] = []
        self._started: set[str] = set()
        self._unfinished = {"own", "upsets"}

    @property
    def is_complete(self) -> bool:
        """Whether none was cut short."""
        return not self._unfinished

    @property
    def are_damped(self) -> bool:
        """Whether all were run, and none swung on."""
        return self.is_complete and not any(t.fails or t.course.fate == "rings" for t in self.done)

    @property
    def work(self) -> float:
        """What they cost, in periods of a small controller."""
        return sum(rehearsal.work for rehearsal in self._rehearsals)

    @property
    def unplayed_from(self) -> float | None:
        """The time of the first event that was left out."""
        return self._rehearsals[0].unplayed_from

    def run_own(self) -> "Trials":
        """The scenario's events."""
        self._run("own", self._rehearsals[0].own)
        return self

    def run(self, plants: bool = False) -> "Trials":
        """The events and the upsets, and if asked, the same on corners of the uncertainty."""
        self.run_own()
        self._run("upsets", lambda: self._rehearsals[0].upsets(self.done[-1]))
        if plants:
            self._run("plants", self._on_corners)
        return self

    def prolonged(self, trial: Trial) -> Trial:
        """The same trial, followed further."""
        loop = trial.loop.branch()
        return replace(trial, loop=loop, course=loop.follow(self._rehearsals[0].patient))

    def _run(self, key: str, trials: Callable[[], Iterator[Trial]]) -> None:
        if key in self._started or (key != "own" and "own" in self._unfinished):
            return
        self._started.add(key)
        self._unfinished.add(key)
        for trial in () if any(trial.fails for trial in self.done) else trials():
            self.done.append(trial)
            if trial.fails:
                break
        self._unfinished.discard(key)

    def _on_corners(self) -> Iterator[Trial]:
        scenario, names = self._scenario, list(self._scenario.model.parameters)
        drawn = np.random.default_rng(0).choice([-1.0, 1.0], (_MOST_PLANTS, len(names)))
        corners = np.vstack([np.ones(len(names)), -np.ones(len(names)), drawn])
        spent, each = 0.0, self._rehearsals[0].least_work
        for corner in list(dict.fromkeys(map(tuple, corners.tolist())))[:_MOST_PLANTS]:
            if not names or spent + each > _WORK_ON_CORNERS:
                return
            parameters = dict(zip(names, corner, strict=True))
            truth = scenario.truth_for(Variation(parameters=parameters), 0)
            self._rehearsals.append(rehearsal := _Rehearsal(scenario, self._stack, truth))
            for trial in rehearsal.own():
                yield replace(trial, parameters=parameters)
            for upset in islice(rehearsal.upsets(trial), 2):
                yield replace(upset, parameters=parameters)
            spent += rehearsal.work


class _Rehearsal:
    """The trials against one plant. Each is run when it is asked for."""

    def __init__(
        self, scenario: Scenario, stack: Stack, truth: Truth, strict: bool = False
    ) -> None:
        self._scenario, self._stack, self._parts = scenario, stack, (parts := stack.parts)
        self._truth, self._sample = truth, scenario.spec.time.sample
        self._every = round(parts.design.period / self._sample)
        plant = truth.dynamics.linearised(scenario.spec, self._sample).every(self._every)
        self._is_unstable = plant.is_unstable
        response, work = response_periods(parts, plant), parts.optimizer.work
        most = max(_MOST_RESPONSES * response, int(_MOST_WORK / work))
        self.patient = Patience(response // 2, int(_LEAST_WORK / work), most)
        if strict:
            self.patient = replace(self.patient, most=most // 2, extension=1)
        self._brief = replace(self.patient, least=0)
        self.periods, self.least_work = 0, 0.0
        """The periods so far, and the work of the trials that every loop must have."""
        self.unplayed_from: float | None = None

    @property
    def work(self) -> float:
        return self.periods * self._parts.optimizer.work

    def own(self) -> Iterator[Trial]:
        """Play the events. What holds at the end of each stretch between them is held on."""
        scenario, timeline, every = self._scenario, self._scenario.timeline, self._every
        loop = TrialLoop(self._stack, scenario.plant(self._truth), every)
        tables = timeline.tables()
        ticks = sorted(
            {0, *(timed.tick for timed in timeline.events if timed.tick < timeline.rows)}
        )
        for count, (start, end) in enumerate(pairwise([*ticks, timeline.rows])):
            if count == _MOST_STRETCHES:
                self.unplayed_from = start * self._sample
                return
            self._operate(loop, start)
            is_last = end == timeline.rows or count == _MOST_STRETCHES - 1
            record = self._play(loop, tables, start, end, is_last)
            # The next event may come too soon to show a cycle, which a branch then looks for.
            if not (is_last or self._is_worth_holding(loop, record)):
                continue
            held = loop if is_last else loop.branch()
            course = self._follow(held, self.patient if is_last else self._brief, record)
            yield Trial(start * self._sample, held, course)
            if course.fate == "diverges":
                return

    def _is_worth_holding(self, loop: TrialLoop, record: Array) -> bool:
        is_quick = self._parts.optimizer.work * self._brief.stretch < _QUICK_STRETCH
        return (
            is_quick or loop.has_diverged or (len(record) > 1 and swings_on(record, loop.largest))
        )

    def upsets(self, rest: Trial) -> Iterator[Trial]:
        """Steps in all outputs at once, each way. For a quick loop, then in each output alone."""
        sizes = self._upset_sizes(rest.loop)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(sizes))
        together = [sign * signs * sizes for sign in (1, -1)]
        alone = [sign * row for row in np.diag(sizes)[sizes > 0] for sign in (1, -1)]
        for upset in together if sizes.any() else ():
            yield from self._upset(rest, upset)
        self.least_work = self.work
        for upset in alone[: _MOST_UPSETS - 2] if len(alone) > 2 else ():
            if self.work < _SPARE_WORK:
                yield from self._upset(rest, upset)

    def _upset(self, rest: Trial, upset: Array) -> Iterator[Trial]:
        """It is made smaller while the plant cannot take it, whatever the controller.

        A nonlinear plant's equations may end, and limited inputs cannot catch an unstable one.
        """
        for shrinks in range(_MOST_SHRINKS + 1):
            loop, step = rest.loop.branch(), upset / 4**shrinks
            loop.offsets = loop.offsets + step
            at = loop.periods * self._parts.design.period
            with suppress(ProcessError):
                course = self._follow(loop, self._brief)
                if course.fate != "diverges" or not self._is_unstable or shrinks == _MOST_SHRINKS:
                    yield Trial(rest.time, loop, course, step, at)
                    return

    def _follow(self, loop: TrialLoop, patience: Patience, record: Array | None = None) -> Course:
        before, course = loop.periods, loop.follow(patience, record)
        self.periods += loop.periods - before
        return course

    def _operate(self, loop: TrialLoop, tick: int) -> None:
        plant = loop.plant
        for timed in self._scenario.timeline.events:
            if timed.tick == tick:
                operate(timed.event, loop.stack.goals, plant.sensors, plant.valves)
        if tick in self._truth.switches:
            plant.switch(self._truth.switches[tick], self._sample)

    def _play(
        self, loop: TrialLoop, tables: list[Array], start: int, end: int, is_last: bool
    ) -> Array:
        """Step through one stretch, but skip what would only be rest, or too long a profile.

        Return the record since its causes last changed.
        """
        every, stretch, preview = self._every, self._brief.stretch, self._parts.optimizer.preview
        values = np.nan_to_num(np.hstack([table[start:end] for table in tables]), nan=np.inf)
        still = (
            start + int(np.flatnonzero((values[1:] != values[:-1]).any(axis=1)).max(initial=-1)) + 1
        )
        ticks = range(start + -start % every, end, every)
        moving = [tick for tick in ticks[: 2 * _MOST_PLAYED * stretch] if tick < still]
        rows = [self._step(loop, tables, tick) for tick in moving]
        record = loop.keep([*rows, loop.values])[-1:]
        resting = ticks[np.searchsorted(ticks, still) :]
        # A preview answers the next event before it comes.
        held = resting[: max(len(resting) - preview, 0)] if preview else resting
        for first in range(0, 0 if is_last else len(held), stretch):
            rows = [self._step(loop, tables, tick) for tick in held[first : first + stretch]]
            record = np.vstack([record, loop.keep(rows)])
            if loop.has_diverged or judge(record, self._brief, loop.largest) is not None:
                break
        self._set_causes(loop, tables, end - 1)
        return record

    def _step(self, loop: TrialLoop, tables: list[Array], tick: int) -> Array:
        self._set_causes(loop, tables, tick)
        self.periods += 1
        if not (preview := self._parts.optimizer.preview):
            return loop.step()
        ahead = np.minimum(tick + self._every * np.arange(preview + 1), len(tables[0]) - 1)
        setpoints, loads = tables[0][ahead[1:]], tables[1][ahead[:-1]]
        return loop.step(future_setpoints=setpoints, future_disturbances=loads)

    def _set_causes(self, loop: TrialLoop, tables: list[Array], tick: int) -> None:
        setpoints, loop.loads, loop.offsets = (table[tick] for table in tables)
        if setpoints.tobytes() != loop.stack.goals.setpoints.tobytes():
            loop.stack.goals.track(setpoints)

    def _upset_sizes(self, loop: TrialLoop) -> Array:
        """Half of an output's zone, or else as far as the scenario moved it."""
        goals, m = loop.stack.goals, len(self._scenario.spec.u)
        scales, moved = loop.scales[m:], (loop.highest - loop.lowest)[m:]
        zones = (goals.output_upper - goals.output_lower) / 2
        sizes = np.where(moved > 1e-3 * loop.largest * scales, moved, _ORDINARY * scales)
        sizes = np.where(np.isfinite(zones) & (zones > 0), zones, sizes)
        return np.asarray(np.minimum(sizes, _LARGEST_UPSET * scales) * goals.is_read)

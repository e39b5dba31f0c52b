"""What must hold in every case. A property yields a verdict for each check that applies.

A verdict is a pair: whether it holds, and what to say if not. Sizes are in the case's own units.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from random import Random

import numpy as np

from .case import EPISODE, EVENT, HORIZON, MAX_SUM, TINY, Case, draw_case
from .moves import expected_inputs, last_solve
from .scenario import Run, draw_units, simulate
from .steady import MET, SteadyStates, Undecided

STILL = 1e-5  # the most that a signal at rest moves in ten periods
NEAR = 1e-3  # how near to its goal a signal must rest
AMPLIFICATION = 100  # of a tiny upset
# Periods for a slow loop: the default Kalman filter takes that long to find a level's load.
LONG_REST, LONG_PEAK_REST = 1200, 700


@dataclass(frozen=True)
class Trial:
    """A case and its run."""

    case: Case
    run: Run

    @classmethod
    def of(cls, number):
        case = draw_case(number)
        trial = cls(case, simulate(case, draw_units(case)))
        if trial.finished and trial.swings.max() > STILL:
            is_peak = "peak" in case.options["optimizer"]
            case = draw_case(number, LONG_PEAK_REST if is_peak else LONG_REST)
            return cls(case, simulate(case, draw_units(case)))
        return trial

    @property
    def finished(self):
        return len(self.run.y) == self.case.samples

    @property
    def rest(self):
        """The last sample before a preview can show the tiny upset."""
        return self.case.upset - (HORIZON + 1) * self.case.plant.period

    @cached_property
    def signals(self):
        return np.c_[self.run.u, self.run.y]

    @cached_property
    def swings(self):
        return np.ptp(self.signals[self.rest - 10 * self.case.plant.period : self.rest + 1], axis=0)

    @property
    def is_at_rest(self):
        return self.swings.max() <= self.jitter

    @cached_property
    def jitter(self):
        """The most that a signal moves at rest. A solver's tolerance can keep inputs astir."""
        return max(STILL, _accuracy(self.case) / 10)

    @cached_property
    def is_exact_until(self):
        """The first sample at which the estimate may be off."""
        case = self.case
        if case.options["estimator"] == "reduced_order":
            return 1  # It follows moves only roughly.
        hidden = {"offset", "valve", "parameters", "sensor"}
        if case.options["event"] == "unmeasured" or case.plant.period > 1:
            hidden.add("disturbance")  # A slow controller sees it late.
        return min([case.upset, *(c.sample for c in case.changes if c.kind in hidden)])

    @cached_property
    def excess(self):
        """How far each output is beyond its limits at each sample."""
        limits = np.empty((self.case.samples, 2, self.case.plant.outputs))
        changing = (c.sample + k for c in self.case.changes for k in range(c.ramp + 1))
        for sample in sorted({0, *changing}):
            limits[sample:] = self.case.goals_at(sample).limits["y"]
        return np.maximum(limits[:, 0] - self.run.y, self.run.y - limits[:, 1]).clip(0)

    @cached_property
    def can_meet(self):
        """Whether some steady state meets every limit, and whether one meets every goal."""
        states = SteadyStates(self.case, self.rest)
        limits = [k for k, goal in enumerate(states.goals) if goal[0] == "limit"]
        every = list(range(len(states.goals)))
        groups = {"limits": limits, "all": every}
        return {name: states.least_violation(group) <= MET for name, group in groups.items()}

    @cached_property
    def standings(self):
        """For each group of goals in turn: kind, outputs, violation at rest, and the least.

        The least is that of the steady states which are no worse in any goal so far.
        """
        drift = np.abs(self.run.y[self.rest] - self.run.y[self.rest - 1]).max()
        states, standings = SteadyStates(self.case, self.rest, drift=drift), []
        violations = states.violations(self.run.y[self.rest])
        for group in states.groups:
            missed, kind = violations[group].sum(), states.goals[group[0]][0]
            can_hold = missed <= MET or states.least_violation(group) <= MET
            states.keep_within(group, violations[group] + STILL)
            least = 0.0 if can_hold else states.least_violation(group)
            outputs = [int(states.goals[k][1]) + 1 for k in group]
            if not (1 in outputs and self._holds_level_back(kind)):
                standings.append((kind, outputs, missed, least, can_hold))
        return standings

    def _holds_level_back(self, kind):
        """A level moves only out of balance, which a better limit that is passed may forbid."""
        ranks, passed = self.case.goals.ranks, self.excess[self.rest] > NEAR
        is_better = (ranks <= ranks[0]) | (kind == "setpoint")
        return self.case.plant.levels[0] and _firm_plan(self.case) and any((passed & is_better)[1:])

    def is_announced(self, first, last):
        """Whether an event and the status tell of a goal given up between two samples."""
        kinds = ("limit_infeasible", "target_infeasible")
        told = any(kind in kinds and a <= last and b >= first for kind, a, b in self.run.events)
        return told and "relaxed" in self.run.status[max(first, 0) : last + 1]


def no_step_falls_back(trial):
    bad = np.flatnonzero(~np.isin(trial.run.status, ["ok", "relaxed"]))
    yield not bad.size, f"{bad.size} rows are {set(trial.run.status[bad])}, from {bad[:1]}"


def the_plant_is_as_stated(trial):
    case = trial.case
    if case.options["event"] != "parameters":
        outputs = case.plant.respond(np.c_[trial.run.u, case.course("disturbance")])
        error = np.abs(outputs + case.course("offset") - trial.run.y).max()
        yield error < 1e-7, f"the outputs are {error:.3g} from the stated model's"


def a_sum_holds(trial):
    case = trial.case
    if case.options["constraint"] and case.options["event"] != "valve":
        passed = np.flatnonzero(np.abs(trial.run.u @ case.goals.terms) > MAX_SUM + 1e-10)
        silent = [k for k in passed if not trial.is_announced(k - case.plant.period, k)]
        is_forced = case.options["event"] in ("manual", "input limit")
        yield not (silent if is_forced else passed.size), f"the sum is passed from {passed[:1]}"


def the_loop_settles(trial):
    case, m = trial.case, trial.case.plant.inputs
    if case.plant.levels.any() and not case.has_target:
        # Only a target puts a level's balance before the limits of other outputs.
        if not trial.can_meet["limits"]:
            return
        # Nothing stops a level that drifts within its zone.
        if np.isnan(case.goals.setpoints[0]) and trial.excess[trial.rest, 0] == 0:
            yield trial.swings[:m].max() <= trial.jitter, f"the inputs swing by {trial.swings[:m]}"
            return
    if _spare_inputs_may_drift(trial):
        swings = trial.swings[m:][~np.isnan(case.goals_at(trial.rest).setpoints)]
        yield swings.max() <= trial.jitter, f"the outputs with setpoints swing by {swings}"
        return
    yield trial.is_at_rest, f"the inputs and outputs swing by {trial.swings}"


def _spare_inputs_may_drift(trial):
    """A terminal cost knows no limits, so each plan gets ready for a move that never comes."""
    case = trial.case
    tracked = np.count_nonzero(~np.isnan(case.goals_at(trial.rest).setpoints))
    is_pulled = case.options["terminal"] and not case.has_target
    return is_pulled and 0 < tracked < case.plant.inputs and not trial.can_meet["all"]


def a_tiny_upset_makes_a_tiny_response(trial):
    if trial.is_at_rest:
        response = np.abs(trial.signals[trial.rest :] - trial.signals[trial.rest]).max()
        yield response < AMPLIFICATION * TINY, f"an upset of {TINY} moves a signal {response:.3g}"


def _is_promised(trial, kind):
    """Whether the manual promises that the loop rests as near as it can to such goals."""
    case, options = trial.case, trial.case.options
    goals, u, y = case.goals_at(trial.rest), trial.run.u[trial.rest], trial.run.y[trial.rest]
    if not trial.is_at_rest:
        return False
    if options["optimizer"] in ("modal", "pid"):
        # It clips its inputs with no thought of the outputs, and does not look at their limits.
        is_clipped = (np.abs(goals.limits["u"] - u)[:, np.isnan(goals.manual)] < NEAR).any()
        is_clipped |= np.abs(np.diff(u)).max(initial=0) > goals.max_difference - NEAR
        is_clipped |= abs(goals.terms @ u) > MAX_SUM - NEAR
        is_aimed = case.has_target or (kind == "setpoint" and options["goals"] == "setpoints")
        return is_aimed and not is_clipped and (case.has_target or trial.can_meet["all"])
    is_on_a_limit = (np.minimum(y - goals.limits["y"][0], goals.limits["y"][1] - y) < NEAR).any()
    if kind == "setpoint" and options["target"] == "robust_lp" and is_on_a_limit:
        return False  # Every move towards the setpoint may be unsafe for some gain.
    if case.has_target:
        return True
    if kind == "limit" and not options["softness"]:
        return True
    # An input weight without a target leaves an offset, and soft limits trade with setpoints.
    return not options["input_weights"] and (not options["softness"] or trial.can_meet["all"])


def _goals_that_can_hold(trial, wanted):
    if _is_promised(trial, wanted):
        for kind, outputs, missed, _, can_hold in trial.standings:
            if kind == wanted and can_hold:
                yield missed < NEAR, f"outputs {outputs} rest {missed:.3g} from their {kind}s"


def reachable_setpoints_are_reached(trial):
    return _goals_that_can_hold(trial, "setpoint")


def limits_that_can_hold_do(trial):
    return _goals_that_can_hold(trial, "limit")


def ranks_are_kept(trial):
    """Where goals conflict, no rank could do better at the cost of later ranks alone."""
    if not trial.is_at_rest or trial.can_meet["all"]:
        return
    for kind, outputs, missed, least, _ in trial.standings:
        # Without a target, goals of one rank share a loss by their squares over the horizon.
        has_rivals = sum(other[0] == kind for other in trial.standings) > 1
        if has_rivals and _is_promised(trial, kind):
            message = f"outputs {outputs} miss their {kind}s by {missed:.4g}, not {least:.4g}"
            yield missed < least + NEAR, message


def _firm_plan(case):
    return case.plans and not case.options["softness"]


def _passed_in_plan(trial):
    """The controller's samples at which an output is past a limit that a plan could foresee."""
    case, period = trial.case, trial.case.plant.period
    samples = np.arange(0, trial.is_exact_until, period)
    # Nothing can be done within the dead time that follows the start, or an event.
    blind = case.plant.delays.max() + 2 * period
    for start in {0, *(change.sample + change.ramp for change in case.changes)}:
        ramp = max(change.ramp for change in case.changes)
        samples = samples[(samples < start - ramp) | (samples > start + blind)]
    return samples[trial.excess[samples].max(axis=1) > STILL]


def a_limit_given_up_raises_an_event(trial):
    case, period = trial.case, trial.case.plant.period
    # Only a plan holds a limit on the way, and a soft limit is traded rather than given up.
    if _firm_plan(case) and (passed := _passed_in_plan(trial)).size:
        silent = [k for k in passed[:50] if not trial.is_announced(k - HORIZON * period, k)]
        excess = trial.excess[silent].max(initial=0)
        yield not silent, f"a limit is passed by {excess:.3g} unannounced, from {silent[:1]}"
    is_passed = trial.is_at_rest and trial.excess[trial.rest].max() > NEAR
    if is_passed and (_firm_plan(case) or (case.has_target and not trial.can_meet["limits"])):
        yield trial.is_announced(trial.rest, trial.rest), "it rests past a limit unannounced"


def units_change_nothing(trial):
    case = trial.case
    samples = (EVENT + 2 * EPISODE) * case.plant.period
    plain = simulate(case, draw_units(case, plain=True), samples)
    gaps = np.abs(np.c_[plain.u, plain.y] - trial.signals[:samples]).max(axis=1)
    first = np.argmax(gaps > _accuracy(case))
    yield gaps.max() <= _accuracy(case), f"signals differ by {gaps.max():.3g}, from [{first}]"


def a_random_load_is_alike_in_any_units(trial):
    """Nothing rests under one, so it gets two short runs of its own, in every fourth case."""
    case = trial.case
    if case.number % 4 == 0:
        own, plain = (
            simulate(case, draw_units(case, p), EPISODE, noise=0.05) for p in (False, True)
        )
        gap = np.abs(np.c_[own.u, own.y] - np.c_[plain.u, plain.y]).max()
        yield gap <= _accuracy(case), f"signals differ by {gap:.3g}"
        yield "fallback" not in own.status, "a step falls back"
        yield np.abs(own.y - trial.run.y[:EPISODE]).max() > STILL, "the load does nothing"


def _accuracy(case):
    """How well a move is determined, by the tolerances that the solvers state.

    peak stops within 1e-7 of its least cost, and so within about the root of that in moves. A far
    setpoint that pulls on a limit magnifies the tolerance on that limit.
    """
    pull = np.abs(np.nan_to_num(case.course("setpoint"))).max() * (not case.has_target)
    return max(3e-3 if "peak" in case.options["optimizer"] else 1e-4, 1e-6 * pull)


def _first_given_up(trial):
    return [int(first) for kind, first, _ in trial.run.events if kind == "limit_infeasible"][:1]


def _samples_to_solve(trial):
    """The start, the times round the event, and the first sign of trouble with a limit."""
    period, random = trial.case.plant.period, Random(f"{trial.case.number} samples")
    periods = [0, EVENT - random.randint(1, HORIZON - 1), EVENT, EVENT + 1]
    samples = {*(period * k for k in periods), *_first_given_up(trial)}
    return sorted(k for k in samples if k < min(trial.is_exact_until, trial.rest))


def moves_equal_an_independent_solve(trial):
    for sample in _samples_to_solve(trial):
        with suppress(Undecided):
            expected, found = expected_inputs(trial.case, trial.run, sample), trial.run.u[sample]
            is_equal = np.abs(found - expected).max() <= _accuracy(trial.case)
            yield is_equal, f"the inputs at [{sample}] are {found}, not {expected}"
            yield sample not in _first_given_up(trial), f"limits that hold are given up at {sample}"


def targets_equal_an_independent_solve(trial):
    case, targets = trial.case, trial.run.targets
    if case.options["target"] != "lp":
        return
    for sample in {0, last_solve(case, (EVENT + 3) * case.plant.period)}:
        # Where a level stands, the product alone knows until it has had a target.
        last = targets[sample - 1] if sample else 0 * targets[0]
        with suppress(Undecided):
            if sample < trial.is_exact_until:
                expected = SteadyStates(case, sample).target(last)
                is_equal = np.abs(targets[sample] - expected).max() <= NEAR
                yield is_equal, f"the target at [{sample}] is {targets[sample]}, not {expected}"


PROPERTIES = [
    no_step_falls_back,
    the_plant_is_as_stated,
    a_sum_holds,
    the_loop_settles,
    a_tiny_upset_makes_a_tiny_response,
    reachable_setpoints_are_reached,
    limits_that_can_hold_do,
    ranks_are_kept,
    a_limit_given_up_raises_an_event,
    units_change_nothing,
    a_random_load_is_alike_in_any_units,
    moves_equal_an_independent_solve,
    targets_equal_an_independent_solve,
]


def examine(number):
    """The failures of a case by the name of each property that applied to it."""
    trial, failures = Trial.of(number), {}
    with np.printoptions(precision=5, suppress=True, linewidth=200, legacy="1.25"):
        for holds in PROPERTIES if trial.finished else [no_step_falls_back]:
            if verdicts := list(holds(trial)):
                failures[holds.__name__] = [message for ok, message in verdicts if not ok]
    return failures

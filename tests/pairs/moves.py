"""The move that the manual promises at one sample, from the case and the inputs so far.

Nothing here comes from the product. Predictions are sums of the plant's step responses.
"""

from itertools import product

import numpy as np

from .case import HORIZON, MAX_SUM, RESPONSE, TARGET_PERIOD
from .scenario import MODAL_PERIODS, PID_GAIN, PID_PERIODS
from .steady import MET, SteadyStates, Undecided, least_squares

_TAIL = 50  # free periods that stand for all time after the horizon
_FINAL_WEIGHT = 4
_TRACE = 1e-2


def expected_inputs(case, run, sample):
    """The inputs at a sample at which the controller's estimate is exact."""
    goals = case.goals_at(sample)
    previous = run.u[sample - 1] if sample else np.zeros(case.plant.inputs)
    if case.plans:
        return previous + _planned_move(case, run, sample, goals, previous)
    if case.options["optimizer"] == "direct":
        wanted = run.targets[sample, : len(previous)]
    elif case.options["optimizer"] == "pid":
        wanted = _pid_inputs(case, run, sample, goals)
    else:
        wanted = _modal_inputs(case, run, sample, goals, previous)
    lower, upper = np.clip(goals.limits["u"], *(previous + goals.max_move * [[-1], [1]]))
    if abs(goals.terms @ np.clip(wanted, lower, upper)) > MAX_SUM:
        raise Undecided("what is nearest goes by the product's own scales")
    if np.isinf(goals.max_difference):
        return np.clip(wanted, lower, upper)
    program, each = _Program(len(wanted)), np.eye(len(wanted))
    program.add_squares(each, -wanted, 1.0)
    program.require(each, 0.0, lower, upper)
    program.require(np.diff(each, axis=0), 0.0, -goals.max_difference, goals.max_difference)
    program.require(goals.terms[None], 0.0, -MAX_SUM, MAX_SUM)
    return program.solve()


def _pid_inputs(case, run, sample, goals):
    if any(change.kind in ("manual", "service", "sensor", "valve") for change in case.changes):
        raise Undecided("the manual gives no formula for a loop that has been open")
    plant, pole, reset = case.plant, PID_PERIODS / (PID_PERIODS + 1), 0.0
    for applied in run.u[: sample : plant.period]:
        reset = pole * reset + (1 - pole) * applied
    stated = np.where(np.isnan(goals.setpoints), np.clip(0, *goals.limits["y"]), goals.setpoints)
    reference = run.targets[sample, plant.inputs :] if case.has_target else stated
    return reset + PID_GAIN / np.diag(plant.gains) / pole * (reference - run.y[sample])


def _modal_inputs(case, run, sample, goals, previous):
    plant, m = case.plant, case.plant.inputs
    if not np.isnan(goals.manual).all():
        raise Undecided("the manual gives no formula with an input in manual")
    reference = run.targets[sample, m:] if case.has_target else goals.setpoints
    tracked = goals.in_service & ~np.isnan(reference)
    pole = 0 if plant.kind == "fir" else np.exp(-plant.period / plant.lags[plant.gains != 0].max())
    lagged = np.zeros(m)
    for applied in run.u[: sample : plant.period]:
        lagged = pole * lagged + (1 - pole) * applied
    gains = plant.gains[tracked, :m]
    inverse, error = np.linalg.pinv(gains), (reference - run.y[sample])[tracked]
    leftover = pole * (previous - inverse @ gains @ previous)
    return inverse @ (gains @ lagged + error / (MODAL_PERIODS * (1 - pole))) + leftover


class _Program:
    """A sum of squares of terms M x + c, with such terms between bounds. x grows as needed."""

    def __init__(self, size):
        self.size, self._squares, self._rows = size, [], []

    def variables(self, count):
        self.size += count
        return np.eye(self.size)[self.size - count :]

    def widened(self, M):
        return np.hstack([M, np.zeros((len(M), self.size - M.shape[1]))])

    def add_squares(self, M, c, weights):
        root = np.sqrt(weights) * np.ones(len(M))
        self._squares.append((root[:, None] * M, root * c))

    def require(self, M, c, lower, upper):
        ones = np.ones(len(M))
        self._rows += [(M, ones * (upper - c)), (-M, ones * (c - lower))]

    def excess(self, M, c, lower, upper):
        """New variables that are at least the terms' distances from a band."""
        excess = self.variables(len(M))
        self.require(self.widened(M) - excess, c, -np.inf, upper)
        self.require(self.widened(M) + excess, c, lower, np.inf)
        self.require(excess, 0.0, 0.0, np.inf)
        return excess

    def _stacked(self, pairs):
        return np.vstack([self.widened(M) for M, _ in pairs]), np.hstack([c for _, c in pairs])

    def solve(self):
        return least_squares(*self._stacked(self._squares), *self._stacked(self._rows))


def _planned_move(case, run, sample, goals, previous):
    """The unknowns are the moves: one of each input for each block, and for each period after."""
    plant, options, weights = case.plant, case.options, case.weights_at(sample)
    m, periods = plant.inputs, HORIZON + _TAIL * options["terminal"]
    starts = np.r_[np.cumsum([0, *case.blocks[:-1]]), HORIZON:periods].astype(int)
    since = plant.period * np.maximum(np.arange(1, periods + 1)[:, None] - starts, 0)

    def by_moves(steps):
        """(outputs, periods, moves)"""
        return steps[since][..., :m].transpose(2, 0, 1, 3).reshape(plant.outputs, periods, -1)

    forced = by_moves(plant.steps(since.max() + 1))
    free = _free_response(case, run, sample, previous, periods)
    references = _references(case, run, sample, goals)
    if options["response_time"] and options["terminal"]:
        raise Undecided("the manual does not say where the path goes after the horizon")
    for step in range(HORIZON * options["response_time"]):
        last = references[:, step - 1] if step else run.y[sample]
        references[:, step] += np.exp(-1 / RESPONSE) * (last - references[:, step])
    references = references[:, np.minimum(np.arange(periods), HORIZON - 1)]
    limits = _output_limits(case, run, sample, goals)
    tracked = np.flatnonzero(goals.in_service & ~np.isnan(references).all(axis=1))

    moves = np.eye(len(starts) * m)
    inputs = np.kron(np.arange(periods)[:, None] >= starts, np.eye(m))
    aim = run.targets[sample, :m] if case.has_target else 0.0
    squares = [
        (moves, np.zeros(len(moves)), np.tile(weights["move_weights"], len(starts))),
        (inputs, np.tile(previous - aim, periods), np.tile(weights["input_weights"], periods)),
    ]
    program = _Program(len(case.blocks) * m)
    if options["optimizer"] == "qp":
        squares += [
            (forced[i], free[i] - references[i], np.full(periods, weights["output_weights"][i]))
            for i in tracked
        ]
    _add_with_free_tail(program, *(np.concatenate(part) for part in zip(*squares, strict=True)))
    _limit_inputs(program, case, sample, previous)

    forced, free = forced[:, :HORIZON, : program.size], free[:, :HORIZON]
    doubts = [np.zeros((0, *forced.shape[1:]))] * plant.outputs
    if options["optimizer"] == "robust peak":
        if sample:
            raise Undecided("the doubt that earlier moves leave is not worked out here")
        changes = np.array([by_moves(steps) for steps in plant.doubtful_steps(since.max() + 1)])
        doubts = [own[own.any(axis=(1, 2))] for own in changes.swapaxes(0, 1)]
    if options["optimizer"] != "qp" and tracked.size:
        errors = free - np.clip(references, *limits)
        peak, held = _add_peak_cost(program, case, weights, tracked, forced, errors, doubts)
        if options["linear_cost"]:
            held += HORIZON * weights["input_weights"] @ (previous - aim) ** 2
            held += _held_limit_cost(case, goals, previous, forced, free, doubts, limits)
            # This square is 2 sqrt(N held) peak, but for a constant and a trace of curvature.
            program.add_squares(_TRACE * peak, np.sqrt(held / HORIZON) / _TRACE, HORIZON)
        else:
            program.add_squares(peak, 0.0, HORIZON)
    plants = [(forced, free)]
    if options["corners"]:
        changes = np.array([by_moves(steps) for steps in plant.doubtful_steps(since.max() + 1)])
        changes, drifts = changes[:, :, :HORIZON, : forced.shape[2]], _drifts(case, run, sample)
        for corner in product((1, -1), repeat=len(changes)):
            shifts = np.tensordot(corner, changes, 1), np.tensordot(corner, drifts, 1)
            plants.append((forced + shifts[0], free + shifts[1]))
    for i, (by_plan, held) in product(np.flatnonzero(np.isfinite(limits).any(axis=(0, 2))), plants):
        softness = weights["softness"][i] * len(plants)
        _limit_output(program, by_plan[i], held[i], doubts[i], limits[:, i], softness)
    x = program.solve()

    for i in np.flatnonzero(weights["softness"] == 0):
        plan = x[: forced.shape[2]]
        outputs, spread = forced[i] @ plan + free[i], np.abs(doubts[i] @ plan).sum(axis=0)
        excess = np.maximum(limits[0, i] - outputs, outputs - limits[1, i])
        if spread.any() and (excess + spread).max() > 0:
            raise Undecided("the manual gives no price for a firm limit in the worst case")
    return x[:m]


def _free_response(case, run, sample, previous, periods):
    """(outputs, periods), if the inputs are held."""
    period = case.plant.period
    ahead = np.arange(periods * period + 1) // period
    seen = np.minimum(ahead, HORIZON - 1) * (case.options["preview"] in (True, "disturbances"))
    loads = case.course("disturbance") * (case.options["event"] != "unmeasured")
    past = np.c_[run.u[:sample], loads[np.arange(sample) // period * period]]
    future = np.c_[np.tile(previous, (len(ahead), 1)), loads[sample + period * seen]]
    return case.plant.respond(np.vstack([past, future]))[sample + period :: period].T


def _drifts(case, run, sample):
    """What each parameter adds to the free response from now on: (parameters, outputs, horizon)."""
    plant, period = case.plant, case.plant.period
    if sample and (case.options["estimator"] != "bias" or plant.levels.any()):
        raise Undecided("the offsets of the corners are only worked out for a plain bias")
    moves = np.diff(run.u[:sample], axis=0, prepend=0.0)
    ages = sample + period * np.arange(HORIZON + 1)[:, None] - np.arange(sample)
    steps = plant.doubtful_steps(sample + period * HORIZON + 1)[..., : plant.inputs]
    added = np.einsum("ptaij,aj->pit", steps[:, ages], moves)
    return added[..., 1:] - added[..., :1]


def _references(case, run, sample, goals):
    """(outputs, horizon): the setpoints, or the steady states that they lead to."""
    plant, options = case.plant, case.options
    previews = options["preview"] in (True, "setpoints")
    ahead = sample + plant.period * np.arange(1, HORIZON + 1) * previews
    setpoints = np.where(goals.in_service, case.course("setpoint")[ahead], np.nan)
    if (np.isnan(setpoints) != np.isnan(goals.setpoints)).any():
        raise Undecided("the manual does not say how a setpoint that comes or goes is previewed")
    ranked = len({*goals.ranks[~np.isnan(goals.setpoints)]}) > 1
    if not case.has_target and not ranked:
        return setpoints.T
    last = run.targets[sample] if case.has_target else np.zeros(plant.inputs + plant.outputs)
    solved = last_solve(case, sample)
    was_tracked = ~np.isnan(case.goals_at(solved).setpoints)
    if previews and (was_tracked == np.isnan(goals.setpoints)).any():
        raise Undecided("the target has yet to see a setpoint that came or went")
    distinct, which = np.unique(np.nan_to_num(setpoints, nan=np.inf), axis=0, return_inverse=True)
    if len(distinct) > 2:
        raise Undecided("a target for each step of a ramp takes too long")
    aims = []
    for wanted in np.where(np.isinf(distinct), np.nan, distinct):
        is_known = np.array_equal(wanted, case.goals_at(solved).setpoints, equal_nan=True)
        if case.has_target and (is_known or not previews):
            aims.append(last[plant.inputs :])
        elif case.has_target and (options["target"] != "lp" or options["input_weights"]):
            raise Undecided("coming robust targets and input targets are not worked out here")
        else:
            with_limits = case.has_target or not options["softness"]
            outputs = SteadyStates(case, sample, wanted, with_limits).target(last)[plant.inputs :]
            aims.append(outputs if case.has_target else outputs + 0 * wanted)
    return np.array(aims)[which.ravel()].T


def last_solve(case, sample):
    """The sample at which the present target was found."""
    return sample - sample % (case.plant.period * TARGET_PERIOD ** case.options["slow_target"])


def _output_limits(case, run, sample, goals):
    """(2, outputs, horizon). A limit that the target gave up is moved out to the target."""
    limits, present = _limits_ahead(case, sample, "y")[..., 1:], goals.limits["y"]
    if not case.has_target:
        return limits
    if not np.array_equal(present, case.goals_at(last_solve(case, sample)).limits["y"]):
        raise Undecided("the target has yet to see the new limits")
    target = run.targets[sample, case.plant.inputs :]
    for side, i in np.argwhere([target < present[0] - MET, target > present[1] + MET]):
        limits[side, i] = (np.minimum, np.maximum)[side](limits[side, i], target[i])
    return limits


def _limits_ahead(case, sample, letter):
    """(2, signals, periods 0 to horizon), as far as the controller sees them."""
    sees = case.options["preview"] == "limits" and case.options["event"] not in (
        "manual",
        "service",
    )
    ahead = sample + case.plant.period * np.arange(HORIZON + 1) * sees
    return np.stack([case.goals_at(then).limits[letter] for then in ahead], axis=2)


def _add_with_free_tail(program, M, c, weights):
    """Moves after the horizon have no limits, so least squares takes them out."""
    terms = np.sqrt(weights)[:, None] * np.c_[M[:, : program.size], c]
    tail = np.linalg.qr(np.sqrt(weights)[:, None] * M[:, program.size :])[0]
    terms -= tail @ (tail.T @ terms)
    program.add_squares(terms[:, :-1], terms[:, -1], 1.0)


def _limit_inputs(program, case, sample, previous):
    m, blocks, goals = len(previous), len(case.blocks), case.goals_at(sample)
    by_block = np.split(_limits_ahead(case, sample, "u")[..., :-1], np.cumsum(case.blocks[:-1]), 2)
    for k, limits in enumerate(by_block):
        inputs = np.kron(np.arange(blocks) <= k, np.eye(m))
        # An input outside its limits walks in at its move limit.
        down, up = (k + 1) * goals.max_move
        lower = np.minimum(limits[0].max(axis=1), previous + up)
        upper = np.maximum(limits[1].min(axis=1), previous - down)
        program.require(inputs, previous, lower - MET / 100, upper + MET / 100)
        gap = goals.max_difference
        program.require(np.diff(inputs, axis=0), np.diff(previous), -gap, gap)
        program.require(goals.terms[None] @ inputs, goals.terms @ previous, -MAX_SUM, MAX_SUM)
    down, up = np.tile(goals.max_move, blocks)
    program.require(np.eye(blocks * m), 0.0, -down, up)


def _worst_excess(program, forced, free, doubts, lower, upper):
    """Variables that are at least the distance from a band, for every parameter."""
    if not len(doubts):
        return program.excess(forced, free, lower, upper)
    (doubt,) = doubts  # An output has at most one parameter.
    excess = program.excess(forced + doubt, free, lower, upper)
    program.require(program.widened(forced - doubt) - excess, free, -np.inf, upper)
    program.require(program.widened(forced - doubt) + excess, free, lower, np.inf)
    return excess


def _limit_output(program, forced, free, doubts, limits, softness):
    reached = np.abs(forced).max(axis=1) > 1e-12  # No plan matters within the dead time.
    limits = limits[:, reached]
    forced, free, doubts = forced[reached], free[reached], doubts[:, reached]
    if softness == 0:
        program.require(forced, free, limits[0] - MET / 100, limits[1] + MET / 100)
        return
    program.add_squares(_worst_excess(program, forced, free, doubts, *limits), 0.0, 1 / softness)
    if len(doubts):
        program.add_squares(program.excess(forced, free, *limits), 0.0, _FINAL_WEIGHT / softness)


def _held_limit_cost(case, goals, previous, forced, free, doubts, limits):
    """What the outputs' limits cost if the inputs stay where they are."""
    excess = np.maximum(limits[0] - free, free - limits[1]).clip(0)
    excess = (excess**2 * (np.abs(forced).max(axis=2) > 1e-12)).sum(axis=1)
    softness, (lower, upper) = case.weights["softness"], goals.limits["u"]
    if excess[softness == 0].any() or (previous < lower).any() or (previous > upper).any():
        raise Undecided("the price of the peak beside a passed firm limit is not worked out here")
    counts = np.array([1 + _FINAL_WEIGHT * bool(len(own)) for own in doubts])
    return (counts * excess)[softness > 0] @ (1 / softness[softness > 0])


def _add_peak_cost(program, case, weights, tracked, forced, errors, doubts):
    """Return the peak, which has no cost yet, and what these terms cost with the inputs held."""
    peak, held_peak, held = program.variables(1), 0.0, 0.0
    for i in tracked:
        weight, first = weights["output_weights"][i], forced[i][:, : case.plant.inputs]
        # The peak counts from the step at which every input has begun to act.
        counts = ((first != 0) == (first[-1] != 0)).all(axis=1)
        program.add_squares(forced[i][-1:], errors[i][-1:], _FINAL_WEIGHT * HORIZON * weight)
        held += _FINAL_WEIGHT * HORIZON * weight * errors[i][-1] ** 2
        held_peak = max(held_peak, HORIZON * weight * (errors[i][counts] ** 2).max())
        if len(doubts[i]):
            haste = _FINAL_WEIGHT * weight / (4 if case.options["linear_cost"] else 1)
            program.add_squares(forced[i][counts], errors[i][counts], haste)
            held += haste * (errors[i][counts] ** 2).sum()
        if case.options["linear_cost"]:
            for doubt, side in product([*doubts[i], *-doubts[i]] or [0.0], (1, -1)):
                rows = program.widened(side * np.sqrt(weight) * (forced[i] + doubt)[counts])
                offsets = side * np.sqrt(weight) * errors[i][counts]
                program.require(rows - program.widened(peak), offsets, -np.inf, 0.0)
            continue
        worst = _worst_excess(program, forced[i], errors[i], doubts[i], 0.0, 0.0)
        program.require(np.sqrt(weight) * worst[counts] - program.widened(peak), 0.0, -np.inf, 0.0)
        program.add_squares(worst, 0.0, weight)
    return peak, held_peak + held

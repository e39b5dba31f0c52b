"""The `qp` optimizer on synthetic units of up to 60 x 150, beside OSQP, PIQP and Clarabel.

    python benchmarks/large_units.py [--sizes 10x20 40x80] [--models fir] [--limits firm]

Each row loads and runs one unit of `units.py` in a process of its own. A whole step is all that
`sim.run` does in a period: plant, bias update, LP target, QP, monitor and log. The first period,
which starts cold, counts. Times are processor time.

Each solver then replays the QPs of that run, from the first disturbance on, for as many periods as
its time allows; a quick peer and ours take turns for ten passes, so that both meet the same
changes in the machine's speed, and each keeps its best. The speed-up is on the same periods.
Our time covers all from the free response to the move, with the further solves that meet firm
limits exactly and by rank. A peer solves only the first, and nobody's set-up is timed. In the loop
itself ("Mean QP") a small QP takes longer, as the rest of the period clears the processor's caches.

The peers get the quickest form that was found for them: sparse and condensed, in the scaled inputs
of each block, with one scaled slack for both limits of an output at a step. The moves as variables
take OSQP up to four times as long, and our own dense coordinates longer still. OSQP keeps its
factor, its step size and its last solution, and gets the quickest of several tolerances, with and
without polishing, at which every planned input is within 1e-6 of ours. PIQP and Clarabel cannot
start warm; they keep their symbolic factor, and run at their default tolerances.

A peer is stopped on a problem after a few seconds, or after twice the time of a quicker peer, and
its time is then a bound. The difference is the largest in a planned input, whose range is 2, among
the peers that finished.
"""

import argparse
import copy
import itertools
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import harness
import numpy as np
import psutil
import units
from scipy import sparse

from mpcsim import sim
from mpcsim.controllers.optimizers.qp.convolution import StepResponses
from mpcsim.controllers.optimizers.qp.planner import Planner

STEPS, PROBLEMS, PASSES, ACCURACY = 90, 30, 10, 1e-6
CAP, SET_UP_CAP, BUDGET = 6.0, 20.0, 2.0  # seconds: for a problem, a set-up, and a peer's problems
WARM_UP = 10**8  # OSQP's iterations before it is timed, times the entries of A
SOFTNESS = {"firm": 0.0, "soft": 1.0}
OSQP_SETTINGS = [(1e-3, True), (1e-4, True), (1e-6, False), (1e-7, False), (1e-8, False)]
clock = time.process_time


@dataclass
class Problems:
    """Minimise x'Px / 2 + q'x with lower <= A x <= upper. x is the inputs, then the slacks."""

    P: sparse.csc_matrix
    A: sparse.csc_matrix
    data: list  # q, lower and upper for each period, from the one before the first that is timed
    answers: list
    seconds: list
    start: tuple = ()  # the primal and the dual solution of the first period
    replay: object = None  # times one more pass of ours


@dataclass
class Timing:
    """A peer's mean time on the first `count` problems, or a lower bound on it."""

    seconds: float
    count: int = 1
    difference: float = 0.0
    is_bound: bool = False
    ours: float = 0.0  # on the same problems

    def __str__(self):
        return (
            f"{'> ' * self.is_bound}{figure(1e3 * self.seconds)}" if self.seconds else "no set-up"
        )


def figure(value):
    return f"{float(f'{value:.3g}'):g}"


# Our run.


class Recorder:
    """Stands between the optimizer and its planner, and keeps each period's QP and its time."""

    def __init__(self):
        self.starts, self.seconds, self.periods = [], [], []
        self._solve, self._free, self._predicting = Planner.solve, StepResponses.free, 0.0

    def free(self, responses, known):
        started = clock()
        w = self._free(responses, known)
        self._predicting = clock() - started
        return w

    def solve(self, planner, p, now):
        self.planner, self._predicting = planner, 0.0
        self.starts.append(clock())
        inputs = self._solve(planner, p, now)
        self.seconds.append(clock() - self.starts[-1] - self._predicting)
        if 0 <= len(self.seconds) - STEPS // 3 <= PROBLEMS:
            self.periods.append((p, copy.copy(now)))
        return inputs

    def run(self, scenario):
        with (
            mock.patch.object(Planner, "solve", lambda *given: self.solve(*given)),
            mock.patch.object(StepResponses, "free", lambda *given: self.free(*given)),
        ):
            started = clock()
            result = sim.run(scenario)
            ended = clock()
        assert "fallback" not in set(result.trajectories["status"])
        return (ended - started) / STEPS, np.diff([*self.starts, ended]).max()

    def replay(self, most=PASSES):
        """The seconds for each kept period, with its free response given."""
        prediction, passes = self.planner._prediction, []
        given = [prediction.free(prediction.layout.split(p)) for p, _ in self.periods]
        while len(passes) < most and np.sum(passes) < BUDGET / 2:
            passes.append(seconds := [])
            for (p, now), free in zip(self.periods, given, strict=True):
                prediction.free = lambda known, free=free: free.copy()
                started = clock()
                self.planner.solve(p, now)
                seconds.append(clock() - started)
                if len(passes) == 1 and sum(seconds[2:]) > BUDGET:
                    break
        del prediction.free
        return min(passes, key=sum)


recorder = Recorder()  # each row has a process, and so a recorder, of its own


def replay_once():
    return recorder.replay(1)


def simulate(size, model, limits):
    """The seconds to load, of the mean and the worst step and of the mean QP; the MB; the QPs."""
    harness.threadpool_limits(1)
    sim.run(units.unit(2, 4, model, steps=3))  # so that no import counts
    data = units.unit(*size, model, SOFTNESS[limits], steps=STEPS)
    started = clock()
    scenario = sim.load(data)
    load = clock() - started
    mean, worst = recorder.run(scenario)
    peak = peak_megabytes()
    problems = with_slacks(scenario.stacks["mpc"].parts.estimator.augmented, recorder)
    return load, mean, worst, np.mean(recorder.seconds), peak, problems


def peak_megabytes():
    # On Linux, ru_maxrss starts from the size of the parent process.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def with_slacks(augmented, recorder):
    """The recorded QPs as the peers take them, and our answers to them."""
    planner = recorder.planner
    prediction, first = planner._prediction, planner._solver.together
    softness = first.softness
    layout, weights = prediction.layout, prediction.weights
    responses = StepResponses(augmented, layout, prediction.tuning)
    m, n = len(layout.input_scales), layout.planned
    to_moves = sparse.eye(n) - sparse.eye(n, k=-m)
    Z = sparse.csr_matrix(responses.take(np.arange(len(weights)))) @ to_moves
    Z.data[np.abs(Z.data) < 1e-14] = 0
    Z.eliminate_zeros()
    rows = np.isfinite(planner._bounds).any(axis=0)
    slacks = sparse.diags(-np.sqrt(softness[rows])).tocsc()[:, softness[rows] > 0]
    H = sparse.triu(Z.T @ sparse.diags(weights) @ Z)
    P, A = sparse.block_diag([H, sparse.eye(slacks.shape[1])]), sparse.hstack([Z[rows], slacks])

    problems = Problems(P.tocsc().sorted_indices(), A.tocsc().sorted_indices(), [], [], [])
    problems.seconds = recorder.replay()
    for p, now in recorder.periods[: len(problems.seconds)]:
        known, bounds = layout.split(p), planner._bounds_for(now)
        free, best = responses.free(known), prediction.unconstrained(known)
        t = first.solver.solve(bounds - best, softness).x
        plan = (best + prediction.rows.times(t) - free)[layout.inputs]
        q = Z.T @ (weights * (free - layout.aims(known, len(free))))
        problems.data.append((np.pad(q, (0, slacks.shape[1])), *(bounds - free)[:, rows]))
        problems.answers.append(plan.reshape(m, -1).T.ravel())
        if not problems.start:
            y = first.solver.multipliers[rows]
            problems.start = np.append(problems.answers[0], -slacks.T @ y), y
    return problems


# The peers. Each sets up, and returns a function from (q, lower, upper) to the solution.


def osqp_solver(problems, tolerance, polishing):
    import osqp

    solver = osqp.OSQP()
    q, lower, upper = problems.data[0]
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": polishing}
    settings |= {"check_termination": 5, "verbose": False}
    settings |= {"eps_prim_inf": 1e-15, "eps_dual_inf": 1e-15}  # every problem is feasible
    solver.setup(problems.P, q, problems.A, lower, upper, **settings)
    solver.warm_start(*problems.start)
    solver.update_settings(max_iter=max(WARM_UP // problems.A.nnz, 50))
    solver.solve(raise_error=False)  # to adapt the step size
    solver.update_settings(max_iter=10**6)

    def solve(q, lower, upper):
        solver.update(q=q, l=lower, u=upper)
        return solver.solve(raise_error=False).x

    return solve


def piqp_solver(problems):
    import piqp

    solver = piqp.SparseSolver()
    q, lower, upper = problems.data[0]
    solver.setup(problems.P, q, None, None, problems.A, lower, upper)

    def solve(q, lower, upper):
        solver.update(c=q, h_l=lower, h_u=upper)
        solver.solve()
        return solver.result.x

    return solve


def clarabel_solver(problems):
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
    (q, lower, upper), A = problems.data[0], sparse.vstack([problems.A, -problems.A], "csc")
    cones = [clarabel.NonnegativeConeT(A.shape[0])]
    solver = clarabel.DefaultSolver(problems.P, q, A, np.r_[upper, -lower], cones, settings)

    def solve(q, lower, upper):
        solver.update(q=q, b=np.r_[upper, -lower])
        return solver.solve().x

    return solve


def serve(pipe, problems, make, *settings):
    solve = make(problems, *settings)
    pipe.send(None)
    for data, answer in zip(problems.data[1:], problems.answers[1:], strict=True):
        started = clock()
        x = solve(*data)
        pipe.send((clock() - started, np.abs(x[: len(answer)] - answer).max()))


def time_peer(problems, cap, make, *settings, accuracy=np.inf):
    """The best of a few passes, or of one if it is slow or short of accuracy."""
    best = time_pass(problems, cap, make, settings, accuracy)
    passes = [problems.seconds]
    if not best.is_bound and best.difference <= accuracy and best.seconds * best.count < BUDGET / 2:
        passes = [problems.replay()]
        for _ in range(PASSES - 1):
            again = time_pass(problems, cap, make, settings, accuracy)
            best = min(best, again, key=lambda timing: timing.seconds)
            passes.append(problems.replay())
    best.ours = min(np.mean(seconds[1 : 1 + best.count]) for seconds in passes)
    return best


def time_pass(problems, cap, make, settings, accuracy):
    """Run a peer in a process that can be stopped. It stops too at an answer short of accuracy."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=serve, args=(theirs, problems, make, *settings))
    process.start()
    spent, count, difference = 0.0, 0, 0.0
    try:
        if not ours.poll(SET_UP_CAP):
            return Timing(0.0, is_bound=True)
        ours.recv()
        while count + 1 < len(problems.data) and spent < BUDGET and difference <= accuracy:
            watched = psutil.Process(process.pid)
            before, count = sum(watched.cpu_times()[:2]), count + 1
            while not ours.poll(0.05):
                if sum(watched.cpu_times()[:2]) - before > cap:
                    return Timing((spent + cap) / count, count, difference, is_bound=True)
            seconds, error = ours.recv()
            spent, difference = spent + seconds, max(difference, np.nan_to_num(error, nan=np.inf))
        return Timing(spent / count, count, difference)
    finally:
        process.kill()
        process.join()


def time_osqp(problems, cap):
    """The quickest accurate setting. Of each kind, one that is tighter would only be slower."""
    best = []
    for _, settings in itertools.groupby(OSQP_SETTINGS, key=lambda setting: setting[1]):
        for setting in settings:
            timing = time_peer(problems, cap, osqp_solver, *setting, accuracy=ACCURACY)
            if timing.is_bound and not best:
                return timing
            if timing.difference <= ACCURACY:
                best.append(timing)
                break
    timing.is_bound = timing.is_bound or not best
    return min(best, key=lambda timing: timing.seconds, default=timing)


def time_peers(problems, limits):
    """The one that is likely to be quickest goes first, and shortens the others' time."""
    peers = {
        "OSQP": lambda cap: time_osqp(problems, cap),
        "PIQP": lambda cap: time_peer(problems, cap, piqp_solver),
        "Clarabel": lambda cap: time_peer(problems, cap, clarabel_solver),
    }
    timings, cap = dict.fromkeys(peers), CAP
    for name in ("OSQP", "PIQP", "Clarabel") if limits == "soft" else ("PIQP", "Clarabel", "OSQP"):
        timings[name] = timing = peers[name](cap)
        cap = cap if timing.is_bound else min(cap, max(2 * timing.seconds, 0.5))
    return timings


def row(size, model, limits, ratios):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        load, mean, worst, qp, peak, problems = pool.submit(simulate, size, model, limits).result()
        problems.replay = lambda: pool.submit(replay_once).result()
        timings = time_peers(problems, limits)
    timed = [timing for timing in timings.values() if timing.seconds]
    rival = min(timed, key=lambda timing: timing.seconds / timing.ours)
    ratios.append(rival.seconds / rival.ours)
    differences = [timing.difference for timing in timed if not timing.is_bound]
    return [
        "{} x {}".format(*size), model, limits, load,
        *(figure(1e3 * seconds) for seconds in (mean, worst, qp)), round(peak),
        *timings.values(), rival.count, figure(1e3 * rival.ours),
        "> " * rival.is_bound + figure(ratios[-1]),
        f"{max(differences):.0e}" if differences else "",
    ]  # fmt: skip


def main():
    sizes = {"{}x{}".format(*size): size for size in units.SIZES}
    choices = {"sizes": list(sizes), "models": ["fir", "transfer"], "limits": list(SOFTNESS)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, values in choices.items():
        parser.add_argument(f"--{name}", nargs="+", choices=values, default=values)
    chosen, ratios = parser.parse_args(), []
    harness.start("Large units", "daqp", "osqp", "piqp", "clarabel")
    print(f"{STEPS} steps. Times are in ms, but for loading.\n")
    header = ["Unit", "Model", "Limits", "Load (s)", "Mean step", "Worst step", "Mean QP"]
    header += ["Peak (MB)", "OSQP", "PIQP", "Clarabel", "QPs compared", "Ours on those"]
    cases = itertools.product(map(sizes.get, chosen.sizes), chosen.models, chosen.limits)
    harness.print_table([*header, "Speed-up", "Difference"], (row(*case, ratios) for case in cases))
    mean = np.exp(np.log(ratios).mean())
    print(f"The speed-up is at least {min(ratios):.3g}, and {mean:.3g} in the geometric mean.")


if __name__ == "__main__":
    main()

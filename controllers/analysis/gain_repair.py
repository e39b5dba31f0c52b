"""The least change of gains that leaves each 2 x 2 block exactly collinear or apart.

With x the changes of the gains' logarithms, a block's gap becomes gap + SIGNS . x. The problem is

    minimise sum |x|,  with x within its range, and each gap either 0 or at least APART.

So no determinant changes sign. A block that is exactly collinear stays so. The choice for each
block makes it a MILP, to which a block is added only once a solution has violated it.
"""

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...plants.arrays import Array, Indices, Mask
from .binning import binned
from .collinearity import APART, EXACTLY, SIGNS, Blocks, blocks_within

ROUNDING = 5e-6
"""How far a gain may still be rounded, as a share, unless it is marked exact."""

_AIM = APART + 5 * ROUNDING
_WIDEST = 2.0  # the largest factor on a gain, whatever its range
_MOST_BLOCKS = 3_000_000
_SLACK = 1e-6  # the MILP's tolerance on a gap, and on the cost
_STATUS = highspy.HighsModelStatus
_BATCH = 500  # violated blocks that join an LP at a time


@dataclass(frozen=True)
class GainRepair:
    """A factor on each gain, and what is known of it."""

    factors: Array
    exact: Mask
    """The gains that cannot be rounded."""
    bound: float
    """No repair that keeps the signs has a smaller sum of |log factor|."""
    is_least: bool
    reversed_blocks: int
    """Those whose determinant changes sign, or is zero no more. Only the last resort has any."""


@dataclass(frozen=True)
class NoRepair:
    """Why there is none. Unless it is proven, the search ran out of time or room."""

    is_proven: bool
    stuck: Blocks
    """Those that the ranges could not mend even one by one."""


def repair_gains(gains: Array, ranges: Array, seconds: float) -> GainRepair | NoRepair:
    """`ranges` holds the share by which each gain may move either way."""
    started, problem = time.monotonic(), _Problem(gains, ranges)
    stuck = problem.blocks[~problem.can_close & ~problem.can_part]
    if len(stuck) or not problem.blocks.is_complete:
        return NoRepair(len(stuck) > 0, stuck)
    best, bound = _search(problem, started + 0.75 * seconds)
    if best is None:
        ranges_of_logs = problem.lower.reshape(gains.shape), problem.upper.reshape(gains.shape)
        x = binned(gains, problem.blocks, *ranges_of_logs, _AIM, started + seconds)
        if x is None:
            return NoRepair(bound == np.inf, stuck)
        best = _polished(problem, x, started + seconds)
    gaps = problem.gaps(best)
    exact = np.zeros(gains.size, dtype=bool)
    exact[problem.entries[np.abs(gaps) < _AIM - 1e-9]] = True
    reversed_blocks = np.count_nonzero(problem.violations(best) > _SLACK)
    return GainRepair(
        np.exp(best).reshape(gains.shape),
        exact.reshape(gains.shape),
        bound,
        not reversed_blocks and _cost(best) <= bound + 10 * _SLACK,
        int(reversed_blocks),
    )


class _Problem:
    """The ranges of x, and the blocks that some x within them would violate."""

    def __init__(self, gains: Array, ranges: Array) -> None:
        shares = np.where(gains == 0, 0.0, ranges).ravel()
        self.lower = np.minimum(np.log(np.maximum(1 - shares, 1 / _WIDEST)) + ROUNDING, 0.0)
        self.upper = np.maximum(np.log(np.minimum(1 + shares, _WIDEST)) - ROUNDING, 0.0)
        # Of equal repairs, take the one that changes the least certain gains, and then the last.
        ranks = np.argsort(np.argsort(shares.round(6), kind="stable"))
        self.weights = 1 + 1e-4 * (1 - ranks / len(shares))

        blocks = blocks_within(gains, 0.0, _AIM - 4 * self.lower.min(), _MOST_BLOCKS)
        entries = blocks.entries(gains.shape[1])
        least = blocks.gaps + np.where(SIGNS > 0, self.lower[entries], self.upper[entries]) @ SIGNS
        kept = least < _AIM
        self.blocks, self.entries = blocks[kept], entries[kept]
        self.start = np.where(self.blocks.gaps < EXACTLY, 0.0, self.blocks.gaps)
        self.floor = np.where(self.start < APART, _AIM, np.minimum(self.start, _AIM))
        highest = np.where(SIGNS > 0, self.upper[self.entries], self.lower[self.entries])
        self.ceiling = self.start + highest @ SIGNS
        self.can_close = least[kept] < EXACTLY
        self.can_part = (self.ceiling >= self.floor) & (self.start > 0)

    def gaps(self, x: Array) -> Array:
        return np.asarray(self.start + x[self.entries] @ SIGNS)

    def violations(self, x: Array) -> Array:
        """How far each gap is from one that is allowed."""
        gaps = self.gaps(x)
        short = np.where(self.start > 0, np.maximum(self.floor - gaps, 0.0), np.inf)
        return np.asarray(np.minimum(np.abs(gaps), short))


class _Program:
    """A problem in HiGHS, whose first columns are the rises of x and then its falls."""

    def __init__(self, problem: _Problem, weights: Array, deadline: float) -> None:
        self._problem, self._deadline, self._n = problem, deadline, len(weights)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self.highs.setOptionValue(option, 1e-9)
        columns = np.arange(2 * self._n, dtype=np.int32)
        self.highs.addVars(len(columns), 0.0 * columns, np.append(problem.upper, -problem.lower))
        self.highs.changeColsCost(len(columns), columns, np.tile(weights, 2))

    def parts(self, blocks: Indices) -> tuple[Any, Any]:
        """The rows that sum what widens each gap, and what narrows it."""
        entries, starts = self._problem.entries[blocks], 4 * np.arange(len(blocks) + 1)
        widening, narrowing = (
            sparse.csr_array(
                (np.ones(entries.size), (entries + self._n * falls).ravel(), starts),
                (len(blocks), 2 * self._n),
            )
            for falls in (SIGNS < 0, SIGNS > 0)
        )
        return widening, narrowing

    def add_rows(self, A: Any, lower: Array, upper: Array) -> None:
        A = sparse.csr_array(A)
        self.highs.addRows(len(lower), lower, upper, A.nnz, A.indptr[:-1], A.indices, A.data)

    def hold(self, blocks: Indices, lower: Array, upper: Array) -> None:
        """Keep these gaps within these bounds."""
        (widening, narrowing), start = self.parts(blocks), self._problem.start[blocks]
        self.add_rows(widening - narrowing, lower - start, upper - start)

    def solve(self) -> Array | None:
        """The optimal x, or None if there is none or time is up."""
        if (left := self._deadline - time.monotonic()) <= 0:
            return None
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + left)
        self.highs.run()
        return self.x() if self.highs.getModelStatus() == _STATUS.kOptimal else None

    def x(self) -> Array:
        values = np.array(self.highs.getSolution().col_value)
        x = values[: self._n] - values[self._n : 2 * self._n]
        return np.where(np.abs(x) < 1e-13, 0.0, x)


def _cost(x: Array | None) -> float:
    return np.inf if x is None else float(np.abs(x).sum())


def _search(problem: _Problem, deadline: float) -> tuple[Array | None, float]:
    """The best repair found, and a lower bound on the cost of all: infinite if there is none."""
    x = np.zeros(len(problem.lower))
    included = problem.violations(x) > 0
    if not included.any():
        return x, 0.0
    best, bound = _dive(problem, None, deadline), 0.0
    while _cost(best) > bound + _SLACK and time.monotonic() < deadline:
        # A part of the time is kept for making a repair of what a slow round finds.
        until = deadline - 0.3 * (deadline - time.monotonic())
        relaxed, proven = _relaxation(problem, np.flatnonzero(included), best, until)
        bound = max(bound, proven)
        if relaxed is None:
            break
        if _cost(found := _dive(problem, relaxed, deadline)) < _cost(best) - _SLACK:
            best = found
        violated = (problem.violations(relaxed) > _SLACK) & ~included
        if not violated.any():
            break
        included |= violated
    return best, min(bound, _cost(best))


def _relaxation(
    problem: _Problem, blocks: Indices, known: Array | None, deadline: float
) -> tuple[Array | None, float]:
    """The best x found for these blocks alone, and a lower bound on its cost."""
    program, count = _Program(problem, np.ones(len(problem.lower)), deadline), len(blocks)
    highs, first = program.highs, 2 * len(problem.lower)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-7)
    # z is 1 for a block that is apart.
    highs.addVars(count, 1.0 * ~problem.can_close[blocks], 1.0 * problem.can_part[blocks])
    z = first + np.arange(count, dtype=np.int32)
    highs.changeColsIntegrality(count, z, np.ones(count, dtype=np.uint8))
    start, floor, ceiling = problem.start[blocks], problem.floor[blocks], problem.ceiling[blocks]
    (widening, narrowing), unlimited = program.parts(blocks), np.full(count, np.inf)
    for on_x, on_z, least in (
        (widening - narrowing, -floor, -start),  # gap >= floor z
        (narrowing - widening, ceiling, start),  # gap <= ceiling z
        # These two follow for a whole z, and make a fractional one pay its share.
        (widening, start - floor, 0 * start),
        (narrowing, start, start),
    ):
        program.add_rows(sparse.hstack([on_x, sparse.diags_array(on_z)]), least, unlimited)
    if known is not None:
        is_apart = problem.gaps(known)[blocks] > APART / 2
        values = np.concatenate([np.maximum(known, 0), np.maximum(-known, 0), is_apart])
        highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    program.solve()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _STATUS.kInfeasible:
        return None, np.inf
    if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit):
        return None, 0.0
    is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return program.x() if is_feasible else None, float(info.mip_dual_bound)


def _dive(problem: _Problem, guide: Array | None, deadline: float) -> Array | None:
    """Settle one violated block after another, each in the cheaper way. It can fail.

    The blocks that `guide` mends are settled as it has them, for as long as that is feasible.
    """
    program = _Program(problem, problem.weights, deadline)
    x: Array | None = np.zeros(len(problem.lower))
    if guide is not None:
        is_mended = problem.violations(guide) <= _SLACK
        x = _following(program, problem, guide, is_mended)
    while x is not None and (violations := problem.violations(x)).max() > EXACTLY / 10:
        block = violations.argmax()
        start, row = problem.start[block], program.highs.getNumRow()
        program.hold(np.array([block]), np.zeros(1), np.zeros(1))
        ways = [(0.0, 0.0)] * int(problem.can_close[block])
        ways += [(problem.floor[block], np.inf)] * int(problem.can_part[block])
        tried = []
        for lower, upper in ways:
            program.highs.changeRowBounds(row, lower - start, upper - start)
            tried.append((program.solve(), lower, upper))
        x, lower, upper = min(tried, key=lambda way: _cost(way[0]))
        program.highs.changeRowBounds(row, lower - start, upper - start)
    return x


def _following(program: _Program, problem: _Problem, guide: Array, chosen: Mask) -> Array | None:
    """The least x that leaves the chosen blocks collinear or apart as `guide` does."""
    gaps = problem.gaps(guide)
    is_above, is_below = gaps > APART / 2, gaps < -APART / 2
    lower = np.where(is_above, problem.floor, np.where(is_below, -np.inf, 0.0))
    upper = np.where(is_above, np.inf, np.where(is_below, -_AIM, 0.0))
    x: Array | None = np.zeros(len(guide))
    waiting = chosen.copy()
    while x is not None:
        gaps = problem.gaps(x)
        misses = np.maximum(lower - gaps, gaps - upper) * waiting
        missed = np.flatnonzero(misses > EXACTLY / 10)
        if not len(missed):
            break
        missed = missed[np.argsort(-misses[missed], kind="stable")[:_BATCH]]
        program.hold(missed, lower[missed], upper[missed])
        waiting[missed] = False
        x = program.solve()
    return x


def _polished(problem: _Problem, x: Array, deadline: float) -> Array:
    """The least change with the same choices as x, or x itself if time is up."""
    program = _Program(problem, problem.weights, deadline)
    better = _following(program, problem, x, np.ones(len(problem.start), dtype=bool))
    return x if better is None else better

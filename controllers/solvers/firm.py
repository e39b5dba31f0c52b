"""Least distance with firm rows: met if they can be, and else given up by rank.

A penalty alone lets a strong pull break a row that could hold. So the penalised answer is only a
start. From there, with no pull, proximal steps lead to the nearest point of least squared excess.
Each rank is solved so in turn, with the better ones held to what they attained.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...plants.arrays import Array, Indices, Mask
from ..status import Status
from .least_distance import LeastDistance
from .screening import Rows, ScreenedLeastDistance, StoredRows

PENALTY = 1e5  # on a squared excess, beside |t|^2
_PROXIMAL = 1e-7, 1e-6  # the range of its inverse in a proximal step
_EASINGS = (
    1,
    30,
    1000,
)  # of a step that DAQP finds too stiff, which the reserve would take long on
_STIFFEST = 1e9  # times a row's squared length. DAQP takes a stiffer row for a hard one.
_MET, _HELD, _NEARLY_MET = 1e-10, 1e-8, 1e-2
_SETTLED, _MOST_STEPS = 1e-2, 4
# A row that was given up is held where it got to, plus a share of its signal's excess. That is a
# thin set, which DAQP may take for empty. Each attempt is that share, and whether the slow reserve
# solver may be called. Very many such rows need a wider share at once.
_ATTEMPTS = ((0.0, False), (1e-5, False), (1e-3, False), (1e-5, True), (1e-2, True))
_MANY_HELD, _MARGIN_OF_MANY = 100, 1e-3
_WEAK_PULL = 100.0  # a length of t that takes a firm row only a trace past its bound

Solver = LeastDistance | ScreenedLeastDistance


class FirmSolution(NamedTuple):
    """The minimiser, which holds NaN unless the status is optimal."""

    status: Status
    x: Array
    excess: Array | None = None
    """None if every firm row is met. Else each one's, which is negative below its bounds."""


class FirmLeastDistance:
    """A `LeastDistance` in which the rows of a rank above 0 are firm. Their softness is 0.

    Adjacent rows of one `signal` are judged together. With `next_period`, the row that each one
    was a period earlier, the rows are screened.
    """

    def __init__(
        self,
        rows: Rows,
        softness: Array,
        ranks: Array,
        signals: Indices,
        next_period: Indices | None = None,
    ) -> None:
        def make(often_infeasible: bool) -> Solver:
            if next_period is None and isinstance(rows, StoredRows):
                return LeastDistance(rows.A, often_infeasible=often_infeasible)
            return ScreenedLeastDistance(rows, often_infeasible=often_infeasible)

        def stage(firm: Mask, off: Mask) -> _Stage:
            others = np.where(off, np.inf, softness)
            return _Stage(make, rows, others, firm, starts)

        self._starts = starts = np.flatnonzero(np.diff(signals, prepend=-2))
        self._rows, self._ranks, last = rows, ranks.astype(float), ranks.max(initial=0)
        self._next_period, self._last_first = next_period, np.inf
        self.together = stage(ranks > 0, ranks < 0)
        """All ranks alike, which is the answer unless they conflict."""
        self._stages = {
            rank: stage(ranks == rank, ((ranks > rank) | (softness > 0)) & (rank < last))
            for rank in sorted({*ranks.tolist()} - {0})
        }

    def solve(self, room: Array) -> FirmSolution:
        """Solve from the last optimum."""
        shift, last_first, self._last_first = self._next_period, self._last_first, np.inf
        start = None if shift is None else self.together.multipliers[shift]
        found = self.together.solve(room, start)
        if found.excess is None or len(self._stages) == 1:
            return found
        first = self._ranks[np.abs(found.excess) > _HELD].min(initial=np.inf)
        values = self._rows.times(found.x)
        touching = np.minimum(values - room[0], room[1] - values) < _HELD
        if not touching[self._ranks > first].any():
            return found
        for margin, has_reserve in _ATTEMPTS if shift is None else _ATTEMPTS[:1]:
            for stage in self._stages.values():
                stage.use_reserve(has_reserve)
            ranked = self._by_rank(room, found.x, (first, last_first), margin)
            if ranked.status is Status.OPTIMAL:
                break
        self._last_first = first
        return ranked

    def _by_rank(
        self, room: Array, t: Array, firsts: tuple[float, float], margin: float
    ) -> FirmSolution:
        """`firsts` are the best ranks passed at t and a period ago. The last stage has the cost."""
        first, last_first = firsts
        held, values, last = room.copy(), self._rows.times(t), max(self._stages)
        self._hold(held, values, (self._ranks > 0) & (self._ranks < first), margin)
        for rank, stage in self._stages.items():
            if rank < first:
                continue
            start = self.together.multipliers * (self._ranks <= rank)
            if rank >= last_first:  # its own answer of a period ago is the better guess
                start = stage.multipliers
            is_pinned = self._are_many(held != room)
            origin = t * (rank < last)
            status, change, _ = stage.solve(held - values * (rank < last), start, is_pinned)
            if status is Status.OPTIMAL:
                t = origin + change
                values = self._rows.times(t)
            elif self._next_period is None:
                return FirmSolution(status, change)
            # The reserve would take minutes on a screened problem, and t keeps the better ranks.
            self._hold(held, values, self._ranks == rank, margin)
        return FirmSolution(Status.OPTIMAL, t, _excess(values, room) * (self._ranks > 0))

    def _are_many(self, held: Mask) -> bool:
        """Whether these rows of a screened problem pin most of t."""
        count = np.count_nonzero(held)
        return self._next_period is not None and bool(count > max(self._rows.size, _MANY_HELD))

    def _hold(self, room: Array, values: Array, rows: Mask, margin: float) -> None:
        """Widen the bounds of these rows to take in their values."""
        excess = _excess(values, room) * rows
        margin = max(margin, _MARGIN_OF_MANY * self._are_many(np.abs(excess) > _HELD))
        sizes = np.maximum.reduceat(np.abs(excess), self._starts)
        spare = np.maximum(margin * sizes, 10 * _HELD * (sizes > _HELD))
        spare = spare.repeat(np.diff(self._starts, append=len(excess)))
        room[0] += (excess - spare) * (excess < 0)
        room[1] += (excess + spare) * (excess > 0)


class _Stage:
    """Some firm rows, and the solvers that keep a warm start for each softness of theirs."""

    def __init__(
        self,
        make: Callable[[bool], Solver],
        rows: Rows,
        others: Array,
        firm: Mask,
        starts: Indices,
    ) -> None:
        self._make, self._rows, self._others, self._firm = make, rows, others, firm
        self._starts = starts
        self._give = firm / PENALTY
        self.softness, self.solver = others + self._give, make(False)
        self._solvers = {True: self.solver}
        self._has_firm_rows, self._was_hard = bool(firm.any()), False

    @property
    def multipliers(self) -> Array:
        """Those to start the next period from."""
        return (self._hard if self._was_hard else self.solver).multipliers

    def use_reserve(self, has_reserve: bool) -> None:
        """Without it, a solve that DAQP cannot do fails quickly."""
        if has_reserve not in self._solvers:
            self._solvers[has_reserve] = self._make(True)
        self.solver = self._solvers[has_reserve]

    @cached_property
    def _stiff(self) -> Array:
        """The softness in a proximal step: alike for all signals, unless some are far longer."""
        longest = np.maximum.reduceat(self._rows.squares * self._firm, self._starts) / _STIFFEST
        give = np.maximum(longest, np.clip(longest.max(), *_PROXIMAL))
        return np.asarray(self._firm * give.repeat(np.diff(self._starts, append=len(self._firm))))

    @cached_property
    def _hard(self) -> Solver:
        return self._make(True)

    @cached_property
    def _proximal(self) -> Solver:
        return self._make(True)

    def solve(self, room: Array, start: Array | None, is_pinned: bool = False) -> FirmSolution:
        """Where better ranks pin most of t, refining takes long and gains next to nothing."""
        # Rows that could be held hard a period ago mostly still can, which saves the penalty.
        if self._was_hard and (hard := self._held_hard(room, start)):
            return hard
        solver = self.solver
        if start is not None:
            solver.expect(start)
        status, t = solver.solve(room, self.softness)
        if status is not Status.OPTIMAL and self._soften():
            status, t = solver.solve(room, self.softness)
        if status is not Status.OPTIMAL or not self._has_firm_rows:
            return FirmSolution(status, t)
        excess = self._give * solver.multipliers
        if np.abs(excess).max() <= _MET:
            return FirmSolution(status, t)
        if is_pinned and t.dot(t) < _WEAK_PULL**2:
            return FirmSolution(status, t, excess)
        return self._refine(room, t, excess)

    def _held_hard(self, room: Array, start: Array | None) -> FirmSolution | None:
        if start is not None:
            self._hard.expect(start)
        status, t = self._hard.solve(room, self._others)
        # Under a strong pull the proximal steps are the more exact.
        self._was_hard = bool(t.dot(t) < _WEAK_PULL**2)
        return FirmSolution(status, t) if status is Status.OPTIMAL else None

    def _soften(self) -> bool:
        """Give way as far as the easiest proximal step, from now on. Say whether that is new.

        Against held rows the multipliers grow so large that, by round-off, a thin set looks empty.
        """
        before, self._give = self._give, _EASINGS[-1] * self._stiff
        self.softness = self._others + self._give
        return not np.array_equal(before, self._give)

    def _refine(self, room: Array, t: Array, excess: Array) -> FirmSolution:
        """Step until the rows can be held hard, or each signal's excess no longer changes."""
        # The soft rows have had their say, which would be a pull again.
        softness = np.where(self._others > 0, np.inf, self._stiff)
        start, values = self.solver.multipliers, self._rows.times(t)
        has_tried_hard = is_settled = False
        for step in range(_MOST_STEPS + 1):
            if not has_tried_hard and np.abs(excess).max() < _NEARLY_MET:
                has_tried_hard = True
                if hard := self._held_hard(room, self.solver.multipliers):
                    return hard
            if is_settled or step == _MOST_STEPS:
                break
            for easing in _EASINGS:
                self._proximal.expect(start)
                status, change = self._proximal.solve(room - values, easing * softness)
                if status is Status.OPTIMAL:
                    break
            else:
                break  # the last answer stands, and its excess is reported
            t, start, before = t + change, self._proximal.multipliers, excess
            values = self._rows.times(t)
            excess = _excess(values, room) * self._firm
            size, gain = (
                np.maximum.reduceat(np.abs(each), self._starts)
                for each in (excess, excess - before)
            )
            is_settled = not ((size > _HELD) & (gain > _SETTLED * size)).any()
        return FirmSolution(Status.OPTIMAL, t, excess)


def _excess(values: Array, room: Array) -> Array:
    return np.asarray(values - np.minimum(np.maximum(values, room[0]), room[1]))

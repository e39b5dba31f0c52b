"""Which rows to penalise, and which to work on. A wrong guess costs rounds, never the answer.

Neighbouring rows are taken to be alike, as the steps of one signal are.
"""

import numpy as np

from ....plants.arrays import Array, Mask
from ..least_distance import switched_off

TOLERANCE = 1e-9
_FAR = 1e30  # stands for infinity, which a weight of zero would turn into NaN
_MAX_MISTAKES, _NEIGHBOURS = 5, 2
_PATIENCE, _UNCHANGED = 4, 0.25  # rounds before rows can count as stuck; a share of their excess
_FEW = 24  # passed rows, which DAQP takes for less than a new Hessian costs
_NEAR, _DEEP, _LOST = 3e-3, 1e-4, 2e-2  # distances from a bound: one inside it, and two outside
# A row's stiffness is |a|^2 / softness. A mild one gives way like the rest of the cost, and one
# beyond the stiffest would drown the rest of the Hessian.
_MILD, _STIFFEST = 1e2, 1e11


class RowKinds:
    """What follows for each row from its length and its softness."""

    def __init__(self, squares: Array, softness: Array, columns: int) -> None:
        self.columns = columns
        self.key, self.lengths = softness.tobytes(), np.sqrt(squares)
        self.off, self.softness = switched_off(softness)
        may_be_penalised = squares < _STIFFEST * self.softness
        self.mild = squares < _MILD * self.softness
        self.stiff = may_be_penalised & ~self.mild
        self.has_stiff = bool(self.stiff.any())
        self.chances = may_be_penalised * np.int8(_MAX_MISTAKES)
        """How often each row may be penalised by mistake."""
        self.weights = np.zeros(len(squares))
        np.divide(1.0, softness, out=self.weights, where=may_be_penalised)
        self.hopeless = np.where(may_be_penalised, _LOST * (1 + squares * self.weights), np.inf)
        """An excess that would stay lost even if nothing else had to be met."""
        self.deep_force = np.where(may_be_penalised, _DEEP * self.weights * self.stiff, np.inf)
        """The multiplier above which a row starts out penalised."""


class RowSets:
    """The guess of which rows are working, and which are penalised and at what bound."""

    def __init__(self, kinds: RowKinds, room: Array, start: Array, values: Array | None) -> None:
        if kinds.off is not None:
            room = np.where(kinds.off, [[-np.inf], [np.inf]], room)
        self._kinds, self._chances, above = kinds, kinds.chances, start > 0
        self.multipliers = start * np.isfinite(np.where(above, room[1], room[0]))
        """Those of the working rows."""
        self.room = np.minimum(np.maximum(room, -_FAR), _FAR)
        self._lower, self._upper = self.room
        self.revisions, self._last_excess = 0, np.zeros(len(start))
        penalised = np.abs(self.multipliers) > kinds.deep_force
        self.working = (self.multipliers != 0) & ~penalised
        if np.count_nonzero(self.working) > kinds.columns:
            # So many cannot all be held, however little they are passed.
            penalised |= self.working & kinds.stiff
            self.working &= ~penalised
        if values is not None:
            # The last t, under the new bounds, shows what has changed.
            excess, is_above = self._excess(values)
            stays = self._stays_passed(excess, penalised)
            penalised, above = penalised & kinds.stiff | stays, np.where(stays, is_above, above)
            self.working |= _peaks(excess, -_NEAR) & ~kinds.mild
        _widen(self.working)
        self._penalise(penalised, above)

    def forces(self, values: Array) -> Array:
        """The multipliers of the penalised rows, and 0 for the others."""
        forces: Array = self.weights * (values - self._bounds)
        return forces

    def revise(self, values: Array) -> bool:
        """Mend the guess where the rows' values belie it, and say whether any did."""
        excess, above = self._excess(values)
        mistaken = self._penalised & ((excess < -TOLERANCE) | (above ^ self._above))
        kept = self._penalised ^ mistaken
        counted = self.working | kept
        missed = (excess > TOLERANCE) & ~counted
        if not np.count_nonzero(mistaken | missed):
            return False
        self._chances, self.revisions = self._chances - mistaken, self.revisions + 1
        stays = self._stays_passed(excess, counted)
        if self.revisions > _PATIENCE:
            # Along a plateau soft rows share one load. Its peak then holds none of the others,
            # and taking a few more in each round would need as many rounds as it is long.
            stuck = missed & (np.abs(excess - self._last_excess) < _UNCHANGED * excess)
            stays, self.working = stays | stuck, self.working | stuck
        penalised, self._last_excess = kept | stays & (self._chances > 0), excess
        if np.count_nonzero(missed := missed & ~penalised):
            # Holding a signal's peak mostly holds the steps around it, so not all are added.
            peaks = _peaks(np.where(missed, excess, 0.0), 0.0) | _peaks(excess, -_NEAR) & ~counted
            self.working |= _widen(peaks)
        self._penalise(penalised, above)
        return True

    def _stays_passed(self, excess: Array, counted: Mask) -> Mask:
        """The rows that are likely to be passed at the optimum too."""
        kinds = self._kinds
        stays = (excess > TOLERANCE) & kinds.mild
        if kinds.has_stiff and np.count_nonzero(deep := (excess > _DEEP) & kinds.stiff):
            # A stiff row is, if its run of deep rows has one that is hopeless, or that was left
            # lost although its cost was counted.
            runs = np.cumsum(excess <= _DEEP)
            sure = counted & (excess > _LOST) | (excess > kinds.hopeless)
            stays |= deep & (np.bincount(runs, sure)[runs] > 0)
        return stays

    def _excess(self, values: Array) -> tuple[Array, Mask]:
        """How far each row is beyond its nearer bound, and whether that is the upper one."""
        over, under = values - self._upper, self._lower - values
        return np.maximum(over, under), over > under

    def _penalise(self, rows: Mask, above: Mask) -> None:
        self.penalises = np.count_nonzero(rows) > _FEW
        if self.penalises:
            self.working &= ~rows
        else:
            self.working |= rows
            rows = np.zeros_like(rows)
        self.multipliers *= self.working
        self._penalised, self.weights = rows, self._kinds.weights * rows
        self._above, self._bounds = above, np.where(above, self._upper, self._lower)


def _peaks(excess: Array, floor: float) -> Mask:
    peaks, rises = excess > floor, excess[1:] >= excess[:-1]
    peaks[1:] &= rises
    peaks[:-1] &= ~rises
    return peaks


def _widen(marked: Mask) -> Mask:
    """Mark the neighbours too, in place."""
    centres = marked.copy()
    for distance in range(1, _NEIGHBOURS + 1):
        marked[distance:] |= centres[:-distance]
        marked[:-distance] |= centres[distance:]
    return marked

"""The optimal face of an LP, which stays optimal for as long as it stays feasible.

Entries are the variables x and then the rows A x. Their bounds are fixed numbers plus a `shift`
that changes every period. The duals that pin a face depend on the costs alone, so whenever the
face has a feasible point, that point is optimal and no LP needs solving.
"""

from collections.abc import Callable

import numpy as np

from ...plants.arrays import Array, Mask, in_order
from ...plants.settings import Shared
from ..parts import Cache
from ..solvers.least_distance import LeastDistance
from ..status import Status

FEASIBLE = 1e-9
_SINGULAR = 1e-11


class Face(Shared):
    """The points at which each entry with lower == upper is held, and the nearest to a centre.

    The entries of that nearest point are offset + by_shift @ shift + by_centre @ centre.
    `priced` has the sign of the dual of each entry that only the cost holds, and 0 for the others.
    """

    def __init__(self, A: Array, lower: Array, upper: Array, priced: Array, weights: Array) -> None:
        n = A.shape[1]
        self.lower, self.upper, self.priced = lower, upper, priced
        self._lowest, self._highest = lower - FEASIBLE, upper + FEASIBLE
        self.held: Mask = lower == upper
        entries = np.vstack([np.eye(n), A])
        free, rows = ~self.held[:n], self.held[n:]

        left, sizes, right = np.linalg.svd(A[np.ix_(rows, free)])
        rank = np.count_nonzero(sizes > _SINGULAR * sizes.max(initial=0.0))
        by_held = np.eye(n, len(lower)) * self.held[:n, None]
        missing = np.eye(len(lower))[n:][rows] - A[rows] @ by_held
        by_held[free] = right[:rank].T / sizes[:rank] @ left[:, :rank].T @ missing

        # Directions along the face, of unit weighted length and at right angles to each other.
        along = np.zeros((n, len(right) - rank))
        along[free] = right[rank:].T
        along = along @ np.linalg.inv(np.linalg.qr(along * np.sqrt(weights)[:, None], mode="r"))
        towards = along @ along.T * weights
        self.by_shift = entries @ (by_held - towards @ by_held)
        self.by_centre = entries @ towards
        self.offset = self.by_shift @ np.where(self.held, lower, 0.0)

        self._along = entries @ along
        self._moving = np.abs(self._along).max(axis=1, initial=0.0) > _SINGULAR

    @property
    def is_vertex(self) -> bool:
        """Whether the optimum is unique before any tie is broken."""
        return not self._along.size

    def nearest(self, shift: Array, centre: Callable[[], Array], solvers: Cache) -> Array | None:
        """The entries of the feasible point nearest to `centre()`, or None if there is none."""
        values: Array = self.offset + self.by_shift.dot(shift)
        if not self.is_vertex:
            values += self.by_centre.dot(centre())
        relative = values - shift
        if in_order(self._lowest, relative, self._highest):
            return values
        fixed = ~self._moving
        if not in_order(self._lowest[fixed], relative[fixed], self._highest[fixed]):
            return None
        down, up = self.lower - relative, self.upper - relative
        if self not in solvers:
            solvers[self] = LeastDistance(self._along[self._moving])
        solution = solvers[self].solve(np.array([down[self._moving], up[self._moving]]))
        return values + self._along @ solution.x if solution.status is Status.OPTIMAL else None

"""The 2 x 2 blocks of a gain matrix that are almost singular.

A block [[a, b], [c, d]] with a d / (b c) > 0 has the gap log(a d / (b c)). It is singular where
the gap is 0, and its larger relative gain is 1 / (1 - exp(-|gap|)). No choice of units changes
the gap, and it is linear in the logarithms of the gains. No other block has a relative gain over 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...plants.arrays import Array, Indices, Mask

LARGE_RGA = 10.0
APART = -math.log1p(-1 / LARGE_RGA) - 1e-9  # a relative gain of just 10 is apart
EXACTLY = 1e-11  # the target LP takes a smaller singular value for zero
SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
"""Those of log a, log b, log c and log d in the gap."""

_OTHER_SIGN = 1e4  # beyond any difference of logarithms


@dataclass(frozen=True)
class Blocks:
    """Blocks in the order of their gaps, so that the worst is first."""

    rows: Indices
    columns: Indices
    """Like `rows`, of shape (blocks, 2). They are in the order that makes the gap positive."""
    gaps: Array
    is_complete: bool = True
    """False if there were too many, and only the worst are kept."""

    def __len__(self) -> int:
        return len(self.gaps)

    def __getitem__(self, chosen: Mask | Indices | slice) -> "Blocks":
        return Blocks(self.rows[chosen], self.columns[chosen], self.gaps[chosen], self.is_complete)

    @property
    def relative_gains(self) -> Array:
        """The larger of each block's two."""
        return np.asarray(-1 / np.expm1(-self.gaps))

    def entries(self, width: int) -> Indices:
        """The positions of a, b, c and d in the flattened matrix: shape (blocks, 4)."""
        return (width * self.rows[:, :, None] + self.columns[:, None, :]).reshape(-1, 4)


def near_collinear(gains: Array) -> Blocks:
    """The blocks with a large relative gain that are not exactly singular."""
    return blocks_within(gains, EXACTLY, APART, most=500_000)


def blocks_within(gains: Array, low: float, high: float, most: int) -> Blocks:
    """Those with low <= gap < high. Sorting the ratios of two rows spares a look at all others."""
    logs = np.log(np.abs(np.where(gains == 0, np.nan, gains)))
    found = [Blocks(np.zeros((0, 2), np.intp), np.zeros((0, 2), np.intp), np.zeros(0))]
    is_complete, count = True, 0
    for i in range(len(gains) - 1):
        columns = np.flatnonzero(gains[i])
        others = i + 1 + np.flatnonzero(np.count_nonzero(gains[i + 1 :, columns], axis=1) > 1)
        ratios = logs[i, columns] - logs[np.ix_(others, columns)]
        is_opposed = (gains[i, columns] > 0) != (gains[np.ix_(others, columns)] > 0)
        order = np.argsort(ratios + _OTHER_SIGN * is_opposed, axis=1, kind="stable")
        ratios, is_opposed = (np.take_along_axis(M, order, 1) for M in (ratios, is_opposed))
        for step in range(1, len(columns)):
            gaps = np.abs(ratios[:, step:] - ratios[:, :-step])
            is_near = (gaps < high) & (is_opposed[:, step:] == is_opposed[:, :-step])
            if not is_near.any():
                break
            k, j = np.nonzero(is_near & (gaps >= low))
            rows = np.column_stack([np.full(len(k), i), others[k]])
            pairs = columns[np.column_stack([order[k, j + step], order[k, j]])]
            found.append(Blocks(rows, pairs, gaps[k, j]))
            count += len(k)
            if count > 2 * most:
                found, is_complete, count = [_worst_first(found)[:most]], False, most
                high = found[0].gaps[-1]
    kept = _worst_first(found)[:most]
    return Blocks(kept.rows, kept.columns, kept.gaps, is_complete and count <= most)


def _worst_first(parts: list[Blocks]) -> Blocks:
    joined = Blocks(
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.gaps for part in parts]),
    )
    return joined[np.argsort(joined.gaps, kind="stable")]

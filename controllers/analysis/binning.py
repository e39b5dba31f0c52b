"""The last resort of a repair: put the logarithms of all gains on one grid.

With log |gain| = row offset + column offset + a whole number of steps, every gap is a whole
number of steps. A range of half a step on each gain is enough, however dense the matrix.
"""

import time

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...plants.arrays import Array, Indices, Mask
from .collinearity import EXACTLY, SIGNS, Blocks

_SWEEPS = 5
_OUT_OF_RANGE, _PARTED = 1e3, 10.0  # beside 1 for a reversed determinant, or a change of a step


def binned(
    gains: Array, blocks: Blocks, lower: Array, upper: Array, step: float, deadline: float
) -> Array | None:
    """Flat changes of the logarithms within their ranges, or None if no grid was found for them."""
    is_used = np.zeros(gains.shape, dtype=bool)
    is_used.flat[blocks.entries(gains.shape[1])] = True
    lower, upper = lower / step - 1e-12, upper / step + 1e-12
    places = _off_a_tree(np.log(np.abs(np.where(is_used, gains, 1.0))) / step, is_used, upper)
    for _ in range(_SWEEPS):
        for views in ((places, lower, upper, is_used), (places.T, lower.T, upper.T, is_used.T)):
            for line, low, high, used in zip(*views, strict=True):
                if used.any():  # the best offset leaves one of the line's gains as it is
                    moves = _nearest(line[used] - line[used, None], low[used], high[used])
                    costs = np.where(np.isnan(moves), _OUT_OF_RANGE, np.abs(moves)).sum(axis=1)
                    line -= line[used][costs.round(9).argmin()]
    moves = np.where(is_used, _nearest(places, lower, upper), 0.0).ravel()
    if np.isnan(moves).any():
        return None
    # One gain at a time moves by a step, for as long as fewer determinants are then reversed.
    near, ways = blocks[blocks.gaps < 3 * step], np.array([[-1.0], [1.0]])
    entries, was_exact = near.entries(gains.shape[1]), near.gaps < EXACTLY
    while time.monotonic() < deadline:
        steps = (near.gaps / step + moves[entries] @ SIGNS).round()
        at_risk = (steps < 1) | was_exact
        costs = _more_harm(steps[at_risk], entries[at_risk], was_exact[at_risk], len(moves))
        costs += 0.1 * (np.abs(moves + ways) - np.abs(moves))
        costs[(moves + ways < lower.ravel()) | (moves + ways > upper.ravel())] = np.inf
        way, entry = np.unravel_index(costs.round(9).argmin(), costs.shape)
        if costs[way, entry] > -0.5:
            break
        moves[entry] += ways[way, 0]
    return np.where(np.abs(moves) < 1e-12, 0.0, step * moves)


def _off_a_tree(logs: Array, is_used: Mask, ranges: Array) -> Array:
    """Less the offsets that zero a spanning forest of the most certain gains, and so the units."""
    rows = len(logs)
    weights = sparse.csr_array(is_used * (1 + ranges.round(6)))
    graph = sparse.block_array([[None, weights], [weights.T, None]], format="csr")
    forest = csgraph.minimum_spanning_tree(graph)
    offsets = np.zeros(graph.shape[0])
    for root in np.unique(csgraph.connected_components(forest)[1], return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(forest, root, directed=False)
        for node in order[1:]:
            i, j = sorted((node, parents[node]))
            offsets[node] = logs[i, j - rows] - offsets[parents[node]]
    return np.asarray(logs - offsets[:rows, None] - offsets[rows:])


def _nearest(places: Array, lower: Array, upper: Array) -> Array:
    """The shortest move to a whole number. NaN if it is out of range."""
    moves = places.round() - places
    return np.where((moves >= lower) & (moves <= upper), moves, np.nan)


def _more_harm(steps: Array, entries: Indices, was_exact: Mask, size: int) -> Array:
    """What a fall of each gain by a step adds to the harm in these blocks, and what a rise adds."""

    def harm(gaps: Array) -> Array:
        return np.where(was_exact[:, None], _PARTED * np.abs(gaps), np.maximum(-gaps, 0.0))

    added = (harm(steps[:, None] + way * SIGNS) - harm(steps[:, None]) for way in (-1, 1))
    return np.array([np.bincount(entries.ravel(), each.ravel(), size) for each in added], float)

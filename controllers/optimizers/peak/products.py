"""Matrix products that skip zeros, so that a shift register costs n^2 a stage and not n^3."""

from ....plants.arrays import Array
from ...compiled import inlined, kernel
from .lanes import LANES, Lanes, Tile, add_outer, entry, index, load, spread, store
from .layout import Sparse


@kernel
def list_rows(S: Sparse) -> None:
    """Fill `S.rows` from `S.values`."""
    values, rows = S
    for strip in range(len(rows)):
        end = 1
        for r in range(len(values)):
            is_used = False
            for lane in range(LANES):
                is_used |= entry(values, r, strip * LANES + lane) != 0.0
            rows[strip, end] = r
            end += is_used
        rows[strip, 0] = end


@inlined
def add_product(tile: Tile, S: Sparse, i: int, X: Array, j: int) -> Tile:
    """Add the tile of S'X that starts at (i, j)."""
    values, rows = S
    strip = i // LANES
    for position in range(1, index(rows, strip, 0)):
        r = index(rows, strip, position)
        tile = add_outer(tile, values, r, i, load(X, r, j))
    return tile


@inlined
def times_column(S: Sparse, i: int, X: Array, t: int) -> Lanes:
    """Return the entries of S' X[:, t] that start at i."""
    values, rows = S
    strip, result = i // LANES, spread(0.0)
    for position in range(1, index(rows, strip, 0)):
        r = index(rows, strip, position)
        result += entry(X, r, t) * load(values, r, i)
    return result


@inlined
def transform(S: Sparse, vectors: Array, source: int, target: int) -> None:
    """vectors[target] = S' vectors[source]."""
    values, rows = S
    for strip in range(len(rows)):
        result = spread(0.0)
        for position in range(1, index(rows, strip, 0)):
            r = index(rows, strip, position)
            result += entry(vectors, source, r) * load(values, r, strip * LANES)
        store(vectors, target, strip * LANES, result)


@kernel
def fill(array: Array, value: float) -> None:
    for r in range(len(array)):
        for t in range(0, array.shape[1], LANES):
            store(array, r, t, value)


@kernel
def copy(source: Array, target: Array) -> None:
    for r in range(len(source)):
        for t in range(0, source.shape[1], LANES):
            store(target, r, t, load(source, r, t))

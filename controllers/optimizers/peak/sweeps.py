"""Solve the problem of `riccati` for one gradient: a sweep backwards, then one forwards."""

from ....plants.arrays import Array
from ...compiled import inlined, kernel
from .lanes import LANES, entry, keep_loops_rolled, load, prefetch, put, spread, store, total
from .layout import Factors, Model, Sizes
from .products import fill, times_column, transform

_AHEAD = 3  # The gains of a long horizon outgrow the cache, so they are fetched stages ahead.


@kernel
def sweep_backwards(sizes: Sizes, model: Model, f: Factors, gradient: Array) -> None:
    fill(model.vectors, 0.0)
    keep_loops_rolled()
    for t in range(sizes.N - 1, -1, -1):
        step_backwards(sizes, model, f, gradient, t)


@inlined
def step_backwards(sizes: Sizes, model: Model, f: Factors, gradient: Array, t: int) -> None:
    """Carry the costate, which stays in `model.vectors`, over stage t, and set its feedforward."""
    n, m, vectors, gains, identity = sizes.n, sizes.m, model.vectors, f.gains, f.identity
    costate, pulled, of_inputs = 0, 1, 2
    mixed = n - n % LANES  # The first strip with an input's column.
    active = m if t + 1 < sizes.M else 0
    for j in range(0, n, LANES):
        value = times_column(model.C, j, gradient, t) + load(vectors, pulled, j)
        for k in range(active):
            value -= entry(f.feedforward, t + 1, k) * load(gains, t + 1, k, j)
            prefetch(gains, t - _AHEAD, k, j)
        store(vectors, costate, j, value)
    transform(model.F, vectors, costate, pulled)
    if t >= sizes.M:
        return
    for j in range(mixed, n + m, LANES):
        value = spread(0.0)
        for k in range(max(j - n, 0), min(j + LANES - n, m)):
            value += entry(gradient, sizes.outputs + k, t) * load(identity, k, j)
        store(vectors, of_inputs, j, value + load(vectors, pulled, j) * load(identity, m, j))
    for k in range(m):
        value = spread(0.0)
        for j in range(mixed, n + k + 1, LANES):
            value += load(gains, t, k, j) * load(vectors, of_inputs, j)
            prefetch(gains, t - _AHEAD, k, j)
        put(f.feedforward, t, k, total(value) * entry(f.pivots, t, k))


@kernel
def sweep_forwards(sizes: Sizes, model: Model, f: Factors, dy: Array) -> None:
    """Apply the gains and the feedforward from x(0) = 0, which gives the minimiser dy."""
    n, m, vectors, gains = sizes.n, sizes.m, model.vectors, f.gains
    state, both, output = 0, 1, 2
    mixed = n - n % LANES
    fill(vectors, 0.0)
    for t in range(sizes.N):
        active = m if t < sizes.M else 0
        for k in range(active):
            value = spread(0.0)
            for j in range(0, n, LANES):
                value += load(gains, t, k, j) * load(vectors, state, j)
                prefetch(gains, t + _AHEAD, k, j)
            put(
                vectors,
                output,
                k,
                total(value) * entry(f.pivots, t, k) + entry(f.feedforward, t, k),
            )
        for j in range(0, n + m, LANES):
            value = spread(0.0)
            for k in range(max(j - n, 0), active if j >= mixed else 0):
                value += entry(vectors, output, k) * load(gains, t, k, j)
                prefetch(gains, t + _AHEAD, k, j)
            store(vectors, both, j, load(vectors, state, j) - value * load(f.identity, m, j))
        transform(model.Ft, vectors, both, state)
        transform(model.Ct, vectors, state, output)
        for r in range(sizes.outputs):
            put(dy, r, t, entry(vectors, output, r))
        for k in range(m):
            put(dy, sizes.outputs + k, t, entry(vectors, both, n + k))

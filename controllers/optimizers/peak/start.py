"""The first iterate: feasible, and exactly on the central path's s z = mu."""

from ....plants.arrays import Array
from ...compiled import kernel
from .lanes import LANES, larger, load, spread, store, total
from .layout import LOWER, UPPER, Groups, Pairs, Sizes

_HEADROOM = 1.5  # The first peak, over the starting plan's.


@kernel
def start(
    sizes: Sizes, pairs: Pairs, y: Array, groups: Groups, worst: float
) -> tuple[float, float]:
    """Choose a feasible s for the errors in `groups.scratch`, and z = mu / s. Return w and mu."""
    s, limit, steps = pairs.s, pairs.limit, y.shape[1]
    w, closeness = _HEADROOM * worst, spread(0.0)
    for r in range(len(y)):
        g = r // sizes.width
        for t in range(0, steps, LANES):
            over = load(y, r, t) - load(limit, UPPER, r, t)
            under = load(limit, LOWER, r, t) - load(y, r, t)
            outside = margin = spread(0.0)
            if g < sizes.groups:
                outside = larger(over, under)
                margin = (w - load(groups.scratch, g, t)) / float(sizes.width)
                store(groups.e, g, t, w)
            s_up, s_down = margin + (outside - over), margin + (outside - under)
            store(s, UPPER, r, t, s_up)
            store(s, LOWER, r, t, s_down)
            if g < sizes.shared:
                closeness += 1.0 / s_up + 1.0 / s_down
    # This mu makes the multipliers add up to about the cost's slope.
    mu = (w if sizes.squared else 1.0) * 0.5 * w / sizes.width
    if sizes.shared and not sizes.squared:
        mu = sizes.width / total(closeness)
    for side in range(2):
        for r in range(len(y)):
            for t in range(0, steps, LANES):
                store(pairs.z, side, r, t, mu / load(s, side, r, t))
                store(pairs.ds, side, r, t, 0.0)
                store(pairs.dz, side, r, t, 0.0)
    return w, mu

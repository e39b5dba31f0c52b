"""The first iterate, and a Newton step: reduced to the Riccati problem, recovered, and taken.

The step minimises the cost plus sum((z / s) ds^2 / 2 - aim ds) over all sides, where a pair has
ds = dtau -+ dy. Minimising over the dtau of each group leaves a problem in dy and dw alone.
"""

from ....plants.arrays import Array
from ...compiled import kernel
from .lanes import LANES, entry, larger, largest, load, spread, store, total
from .layout import LOWER, UPPER, Groups, Inputs, Pairs, SignalRows, Sizes, fill
from .limits import FAR, REACH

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


@kernel
def weigh(
    sizes: Sizes, pairs: Pairs, signals: SignalRows, groups: Groups, inputs: Inputs, mu: float
) -> None:
    """Set the weights of the Riccati problem, and its gradient for dw = 1."""
    s, z, steps = pairs.s, pairs.z, signals.y.shape[1]
    for g in range(sizes.groups):
        for t in range(0, steps, LANES):
            in_series = spread(0.0)
            for r in range(g * sizes.width, (g + 1) * sizes.width):
                a = load(z, UPPER, r, t) / load(s, UPPER, r, t)
                b = load(z, LOWER, r, t) / load(s, LOWER, r, t)
                compliance = 1.0 / (a + b)
                store(signals.compliance, r, t, compliance)
                store(signals.coupling, r, t, (a - b) * compliance)
                store(signals.weight, r, t, 4.0 * a * (b * compliance))
                in_series += compliance
            if g < sizes.shared:
                stiffness = 1.0 / in_series
                pull = -1.0 * stiffness
            else:
                stiffness = 1.0 / (1.0 + in_series) if sizes.squared else spread(0.0)
                pull = spread(0.0)
            store(groups.stiffness, g, t, stiffness)
            store(groups.dual_dw, g, t, pull)
            for r in range(g * sizes.width, (g + 1) * sizes.width):
                store(signals.gradient, r, t, pull * load(signals.coupling, r, t))
    for r in range(sizes.groups * sizes.width, len(signals.y)):
        k = r - sizes.outputs
        # Damping that fades with mu keeps an input without limits or effect from running away.
        span = entry(pairs.limit, UPPER, r, sizes.M - 1) - entry(pairs.limit, LOWER, r, sizes.M - 1)
        is_open = k >= 0 and span > 0.5 * FAR
        damping = mu / (REACH * entry(inputs.unit, k)) ** 2 if is_open else 0.0
        for t in range(0, steps, LANES):
            weight = load(z, UPPER, r, t) / load(s, UPPER, r, t) + damping
            weight += load(z, LOWER, r, t) / load(s, LOWER, r, t)
            store(signals.weight, r, t, weight + load(inputs.curvature, k, t) if k >= 0 else weight)
            store(signals.gradient, r, t, 0.0)


@kernel
def reduce(
    sizes: Sizes,
    pairs: Pairs,
    signals: SignalRows,
    groups: Groups,
    move_costs: Array,
    target: float,
    correction: float,
    stay: bool,
) -> None:
    """Set the gradient at dw = 0. The step aims at s z = target - correction ds dz + stay s z."""
    s, z, ds, dz, aim = pairs.s, pairs.z, pairs.ds, pairs.dz, pairs.aim
    steps, grouped = signals.y.shape[1], sizes.groups * sizes.width
    fill(groups.scratch, 0.0)
    for r in range(len(signals.y)):
        g, k = r // sizes.width, r - sizes.outputs
        cost = entry(move_costs, k) if k >= 0 else 0.0
        for t in range(0, steps, LANES):
            over, under = 1.0 / load(s, UPPER, r, t), 1.0 / load(s, LOWER, r, t)
            up = (target - correction * load(ds, UPPER, r, t) * load(dz, UPPER, r, t)) * over
            down = (target - correction * load(ds, LOWER, r, t) * load(dz, LOWER, r, t)) * under
            if stay:
                up, down = up + load(z, UPPER, r, t), down + load(z, LOWER, r, t)
            store(aim, UPPER, r, t, up)
            store(aim, LOWER, r, t, down)
            if r < grouped:
                a, b = load(z, UPPER, r, t) * over, load(z, LOWER, r, t) * under
                compliance = load(signals.compliance, r, t)
                store(signals.gradient, r, t, 2.0 * compliance * (b * up - a * down))
                store(groups.scratch, g, t, load(groups.scratch, g, t) + compliance * (up + down))
            else:
                store(signals.gradient, r, t, up - down + cost * load(signals.y, r, t))
    for g in range(sizes.groups):
        for t in range(0, steps, LANES):
            wanted, stiffness = load(groups.scratch, g, t), load(groups.stiffness, g, t)
            if g < sizes.shared:
                multiplier = stiffness * wanted
            elif sizes.squared:
                multiplier = stiffness * (wanted + load(groups.e, g, t))
            else:
                multiplier = spread(1.0)
            store(groups.dual, g, t, multiplier)
            for r in range(g * sizes.width, (g + 1) * sizes.width):
                own = load(signals.gradient, r, t)
                store(signals.gradient, r, t, own + multiplier * load(signals.coupling, r, t))


@kernel
def update_multipliers(
    sizes: Sizes, coupling: Array, stiffness: Array, dy: Array, multiplier: Array
) -> float:
    """Add the effect of dy to the groups' multipliers, and return the sum of those that share w."""
    shared = spread(0.0)
    for g in range(sizes.groups):
        for t in range(0, dy.shape[1], LANES):
            rise = spread(0.0)
            for r in range(g * sizes.width, (g + 1) * sizes.width):
                rise += load(coupling, r, t) * load(dy, r, t)
            new = load(multiplier, g, t) + load(stiffness, g, t) * rise
            store(multiplier, g, t, new)
            if g < sizes.shared:
                shared += new
    return float(total(shared))


@kernel
def recover(
    sizes: Sizes, pairs: Pairs, signals: SignalRows, groups: Groups, dw: float, keep: bool
) -> tuple[float, float, float, float, float]:
    """Complete dy, ds and dz. Unless `keep`, what `reduce` and the sweeps left is taken as zero.

    Return 1 / the longest steps that keep s and z positive, then z'ds, s'dz and ds'dz.
    """
    s, z, aim, steps = pairs.s, pairs.z, pairs.aim, signals.y.shape[1]
    primal = dual = z_ds = s_dz = ds_dz = spread(0.0)
    for r in range(len(signals.y)):
        g = r // sizes.width
        for t in range(0, steps, LANES):
            s_up, s_down = load(s, UPPER, r, t), load(s, LOWER, r, t)
            z_up, z_down = load(z, UPPER, r, t), load(z, LOWER, r, t)
            over, under = 1.0 / (s_up * z_up), 1.0 / (s_down * z_down)
            a, b = z_up * (z_up * over), z_down * (z_down * under)
            dy = dw * load(signals.dy_dw, r, t)
            up = down = multiplier = spread(0.0)
            if keep:
                dy += load(signals.dy, r, t)
                up, down = load(aim, UPPER, r, t), load(aim, LOWER, r, t)
                store(signals.dy, r, t, dy)
            if g < sizes.groups:
                if keep:
                    multiplier = load(groups.dual, g, t)
                spare = up + down - multiplier - dw * load(groups.dual_dw, g, t)
                compliance = load(signals.compliance, r, t)
                ds_up, ds_down = (
                    compliance * (spare - 2.0 * b * dy),
                    compliance * (spare + 2.0 * a * dy),
                )
            else:
                ds_up, ds_down = -1.0 * dy, dy
            dz_up, dz_down = up - z_up - a * ds_up, down - z_down - b * ds_down
            store(pairs.ds, UPPER, r, t, ds_up)
            store(pairs.ds, LOWER, r, t, ds_down)
            store(pairs.dz, UPPER, r, t, dz_up)
            store(pairs.dz, LOWER, r, t, dz_down)
            over, under = -1.0 * over, -1.0 * under
            primal = larger(primal, larger(z_up * ds_up * over, z_down * ds_down * under))
            dual = larger(dual, larger(s_up * dz_up * over, s_down * dz_down * under))
            z_ds += z_up * ds_up + z_down * ds_down
            s_dz += s_up * dz_up + s_down * dz_down
            ds_dz += ds_up * dz_up + ds_down * dz_down
    return largest(primal), largest(dual), total(z_ds), total(s_dz), total(ds_dz)


@kernel
def advance(
    sizes: Sizes,
    pairs: Pairs,
    signals: SignalRows,
    groups: Groups,
    dw: float,
    primal: float,
    dual: float,
) -> float:
    """Take the step, and return the new s'z."""
    steps, gap = signals.y.shape[1], spread(0.0)
    for side in range(2):
        for r in range(len(signals.y)):
            for t in range(0, steps, LANES):
                s = load(pairs.s, side, r, t) + primal * load(pairs.ds, side, r, t)
                z = load(pairs.z, side, r, t) + dual * load(pairs.dz, side, r, t)
                store(pairs.s, side, r, t, s)
                store(pairs.z, side, r, t, z)
                gap += s * z
    for r in range(sizes.outputs, len(signals.y)):
        for t in range(0, steps, LANES):
            store(signals.y, r, t, load(signals.y, r, t) + primal * load(signals.dy, r, t))
    for g in range(sizes.shared, sizes.groups if sizes.squared else 0):
        for t in range(0, steps, LANES):
            # Under the cost e^2 / 2, a full step makes an error equal to its multiplier.
            full = load(groups.dual, g, t) + dw * load(groups.dual_dw, g, t)
            store(groups.e, g, t, (1.0 - primal) * load(groups.e, g, t) + primal * full)
    return float(total(gap))

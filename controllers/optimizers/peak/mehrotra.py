"""Mehrotra's predictor-corrector method, compiled as a whole."""

import math

from ....plants.arrays import Array
from ...compiled import compiled
from .certificate import evaluate, lower_bound, meets_levels, simulate
from .layout import Factors, Groups, Inputs, Model, Pairs, Signals, Sizes
from .limits import RESOLUTION, ROUNDING
from .newton import advance, recover, reduce, reprice, weigh
from .products import copy, list_rows
from .riccati import factor
from .start import start
from .sweeps import sweep_backwards, sweep_forwards

CERTIFIED, OUT_OF_ITERATIONS, STALLED, OVERFLOWED = range(4)
PREDICTOR, CORRECTOR = range(2)

_PATIENCE = 15  # Iterations in a row that may fail to reduce s'z.
_EXHAUSTED = 1e-7  # With s'z this far below the allowed gap, more steps cannot help.


@compiled("the peak-tracking solver")
def minimise(
    sizes: Sizes,
    given: Model,
    model: Model,
    pairs: Pairs,
    signals: Signals,
    groups: Groups,
    inputs: Inputs,
    factors: Factors,
    move_costs: Array,
    data_size: float,
    tolerance: float,
    max_iterations: int,
    lingers: bool,
) -> tuple[int, int, float, float]:
    """Improve the inputs in `signals.y`, which start strictly inside their limits.

    `model` is `given` in any coordinates. Return the outcome, the iterations, the cost of
    `inputs.best` and the lower bound that `inputs.proof` gives. If it `lingers`, s'z stays for a
    while just below the allowed gap, where the steps are still accurate enough to mend the bound.

    The loop is one function because numba compiles a kernel again for each level of calls above it.
    """
    for matrix in (given.F, given.Ft, given.C, given.Ct, model.F, model.Ft, model.C, model.Ct):
        list_rows(matrix)
    y, tilt, stiffness = signals.y, signals.tilt, groups.stiffness
    simulate(sizes, given, inputs.x0, pairs.limit, y)
    upper, worst = evaluate(sizes, pairs.limit, y, move_costs, groups.scratch)
    copy(y, inputs.best)
    if not math.isfinite(upper):
        return OVERFLOWED, 0, math.inf, 0.0
    # The gap that counts as zero, and the wider one that does once no more can be had.
    negligible = 1e-3 * RESOLUTION * min(upper, data_size) + ROUNDING * data_size
    acceptable = RESOLUTION * min(upper, data_size) + ROUNDING * data_size
    if upper <= negligible:
        return CERTIFIED, 0, upper, 0.0
    w, mu = start(sizes, pairs, y, groups, max(worst, 1e-3 * upper))
    gap = least_gap = mu * pairs.s.size
    lower, floor, idle, is_polishing = 0.0, 0.0, 0, False
    is_plain = sizes.shared == sizes.groups and not sizes.squared

    for iteration in range(1, max_iterations + 1):
        # Factor. The peak w couples all stages, and is eliminated by one more solve.
        mu = gap / pairs.s.size
        weigh(sizes, pairs, signals, groups, inputs, mu)
        factor(sizes, model, signals, stiffness, factors)
        if sizes.shared:
            sweep_forwards(sizes, model, factors, signals.dy_dw)
        resistance = sizes.squared - reprice(sizes, tilt, stiffness, signals.dy_dw, groups.price_dw)

        # Predict, then correct. A polishing step keeps s z, and only removes the dual residual.
        sigma = correction = dw = primal = dual = 0.0
        for phase in range(CORRECTOR if is_polishing else PREDICTOR, CORRECTOR + 1):
            demand = -w if sizes.squared else -1.0
            # The predictor of a plain peak has no gradient but that of w, so it needs no solve.
            needs_solve = phase == CORRECTOR or not is_plain
            if needs_solve:
                target = max(sigma * mu, min(floor, mu)) if sigma > 0.0 else 0.0
                reduce(sizes, pairs, signals, groups, move_costs, target, correction, is_polishing)
                sweep_backwards(sizes, model, factors, signals.gradient)
                sweep_forwards(sizes, model, factors, signals.dy)
                demand += reprice(sizes, tilt, stiffness, signals.dy, groups.price)
            dw = demand / resistance if sizes.shared else 0.0
            s_rate, z_rate, z_ds, s_dz, ds_dz = recover(
                sizes, pairs, signals, groups, dw, needs_solve
            )
            if sizes.squared:
                s_rate = z_rate = max(s_rate, z_rate)
            share = 1.0 - min(max(sigma, 1e-4), 1e-2) if phase == CORRECTOR else 1.0
            primal, dual = share / max(s_rate, share), share / max(z_rate, share)
            sigma = (1.0 + (primal * z_ds + dual * s_dz + primal * dual * ds_dz) / gap) ** 3
            # A predictor that is blocked early overstates the second-order term.
            correction = min(1.0, 2.0 * primal, 2.0 * dual)

        # Step.
        if math.isfinite(sigma):
            gap = advance(sizes, pairs, signals, groups, dw, primal, dual)
            w += primal * dw
        idle, least_gap = (0, gap) if gap < 0.99 * least_gap else (idle + 1, least_gap)
        estimate = w if is_plain else upper
        allowed = (tolerance * estimate + negligible) * (estimate if sizes.squared else 1.0)
        floor = 0.1 * allowed / pairs.s.size if lingers and idle < _PATIENCE // 2 else 0.0
        is_stuck = not math.isfinite(sigma) or idle > _PATIENCE or gap < _EXHAUSTED * allowed
        is_polishing = not is_polishing and gap < 0.5 * allowed
        if gap > 3.0 * allowed and iteration < max_iterations and not is_stuck:
            continue

        # s'z is only an estimate of the gap. Prove it.
        simulate(sizes, given, inputs.x0, pairs.limit, y)
        cost, _ = evaluate(sizes, pairs.limit, y, move_costs, groups.scratch)
        bound = lower_bound(sizes, given, pairs, inputs, move_costs, y, signals.gradient)
        if cost < upper and meets_levels(sizes, pairs.limit, inputs.unit, y):
            upper = cost
            copy(y, inputs.best)
        if lower < bound <= upper * (1.0 + tolerance) + negligible:
            lower = bound
            copy(signals.gradient, inputs.proof)
        if abs(upper - lower) <= tolerance * upper + (acceptable if is_stuck else negligible):
            return CERTIFIED, iteration, upper, min(lower, upper)
        if is_stuck:
            return STALLED, iteration, upper, lower
    return OUT_OF_ITERATIONS, max_iterations, upper, lower

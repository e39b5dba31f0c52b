"""Mehrotra's predictor-corrector method, compiled as a whole."""

import math
from typing import NamedTuple

from ...compiled import compiled, pasted
from .certificate import evaluate, lower_bound, meets_levels, simulate
from .layout import Sizes, Workspace, copy, list_rows
from .limits import RESOLUTION, ROUNDING
from .newton import advance, recover, reduce, start, update_multipliers, weigh
from .riccati import factor, sweep_backwards, sweep_forwards

CERTIFIED, OUT_OF_ITERATIONS, STALLED, OVERFLOWED = range(4)
PREDICTOR, CORRECTOR = range(2)

_PATIENCE = 15  # Iterations in a row that may fail to reduce s'z.
_EXHAUSTED = 1e-7  # With s'z this far below the allowed gap, more steps cannot help.


class Stopping(NamedTuple):
    tolerance: float
    max_iterations: int
    data_size: float  # of the outputs, against which a gap can count as zero
    cautious: bool  # keep s'z just below the allowed gap a while, where steps can mend the bound


@compiled("the peak-tracking solver")
def minimise(sizes: Sizes, work: Workspace, stop: Stopping) -> tuple[int, int, float, float]:
    """Improve the inputs in `signals.y`, which start strictly inside their limits.

    Return the outcome, the iterations, the cost of `inputs.best` and the bound from `inputs.proof`.
    """
    upper, worst = _evaluate_first_plan(sizes, work)
    if not math.isfinite(upper):
        return OVERFLOWED, 0, math.inf, 0.0
    # The gap that counts as zero, and the wider one that does once no more can be had.
    negligible = 1e-3 * RESOLUTION * min(upper, stop.data_size) + ROUNDING * stop.data_size
    acceptable = RESOLUTION * min(upper, stop.data_size) + ROUNDING * stop.data_size
    if upper <= negligible:
        return CERTIFIED, 0, upper, 0.0
    pairs, signals, groups, count = work.pairs, work.signals, work.groups, work.pairs.s.size
    w, mu = start(sizes, pairs, signals.y, groups, max(worst, 1e-3 * upper))
    gap = least_gap = mu * count
    lower, floor, idle, is_polishing = 0.0, 0.0, 0, False

    for iteration in range(1, stop.max_iterations + 1):
        schur = _factor(sizes, work, gap / count)
        is_finite, dw, primal, dual = _find_step(sizes, work, schur, w, gap, floor, is_polishing)
        if is_finite:
            gap = advance(sizes, pairs, signals, groups, dw, primal, dual)
            w += primal * dw

        idle, least_gap = (0, gap) if gap < 0.99 * least_gap else (idle + 1, least_gap)
        estimate = w if _is_plain_peak(sizes) else upper
        allowed = (stop.tolerance * estimate + negligible) * (estimate if sizes.squared else 1.0)
        floor = 0.1 * allowed / count if stop.cautious and idle < _PATIENCE // 2 else 0.0
        is_stuck = not is_finite or idle > _PATIENCE or gap < _EXHAUSTED * allowed
        is_polishing = not is_polishing and gap < 0.5 * allowed
        if gap > 3.0 * allowed and iteration < stop.max_iterations and not is_stuck:
            continue

        lower, upper = _certify(sizes, work, lower, upper, stop.tolerance, negligible)
        if abs(upper - lower) <= stop.tolerance * upper + (acceptable if is_stuck else negligible):
            return CERTIFIED, iteration, upper, min(lower, upper)
        if is_stuck:
            return STALLED, iteration, upper, lower
    return OUT_OF_ITERATIONS, stop.max_iterations, upper, lower


@pasted
def _is_plain_peak(sizes: Sizes) -> bool:
    return sizes.shared == sizes.groups and not sizes.squared


@pasted
def _evaluate_first_plan(sizes: Sizes, work: Workspace) -> tuple[float, float]:
    """Index the matrices. Return the first plan's cost and its largest error."""
    given, model, pairs, signals, groups, inputs, _ = work
    for matrix in (given.F, given.Ft, given.C, given.Ct, model.F, model.Ft, model.C, model.Ct):
        list_rows(matrix)
    simulate(sizes, given, inputs.x0, pairs.limit, signals.y)
    copy(signals.y, inputs.best)
    return evaluate(sizes, pairs.limit, signals.y, inputs.move_costs, groups.scratch)


@pasted
def _factor(sizes: Sizes, work: Workspace, mu: float) -> float:
    """Factor the Newton system. Return the Schur complement of w, which couples all stages."""
    _, model, pairs, signals, groups, inputs, factors = work
    weigh(sizes, pairs, signals, groups, inputs, mu)
    factor(sizes, model, signals, groups.stiffness, factors)
    if sizes.shared:
        sweep_forwards(sizes, model, factors, signals.dy_dw)
    return sizes.squared - update_multipliers(
        sizes, signals.coupling, groups.stiffness, signals.dy_dw, groups.dual_dw
    )


@pasted
def _find_step(
    sizes: Sizes, work: Workspace, schur: float, w: float, gap: float, floor: float, polish: bool
) -> tuple[bool, float, float, float]:
    """Predict, then correct. Return whether the step is finite, dw, and the two step lengths.

    The corrector aims no lower than s z = `floor`. A step to `polish` keeps s z, and only removes
    the dual residual.
    """
    _, model, pairs, signals, groups, inputs, factors = work
    mu = gap / pairs.s.size
    sigma = correction = dw = primal = dual = 0.0
    for phase in range(CORRECTOR if polish else PREDICTOR, CORRECTOR + 1):
        residual = -w if sizes.squared else -1.0
        # The predictor of a plain peak has no gradient but that of w, so it needs no solve.
        needs_solve = phase == CORRECTOR or not _is_plain_peak(sizes)
        if needs_solve:
            target = max(sigma * mu, min(floor, mu)) if sigma > 0.0 else 0.0
            reduce(sizes, pairs, signals, groups, inputs.move_costs, target, correction, polish)
            sweep_backwards(sizes, model, factors, signals.gradient)
            sweep_forwards(sizes, model, factors, signals.dy)
            residual += update_multipliers(
                sizes, signals.coupling, groups.stiffness, signals.dy, groups.dual
            )
        dw = residual / schur if sizes.shared else 0.0
        s_rate, z_rate, z_ds, s_dz, ds_dz = recover(sizes, pairs, signals, groups, dw, needs_solve)
        if sizes.squared:
            s_rate = z_rate = max(s_rate, z_rate)
        share = 1.0 - min(max(sigma, 1e-4), 1e-2) if phase == CORRECTOR else 1.0
        primal, dual = share / max(s_rate, share), share / max(z_rate, share)
        sigma = (1.0 + (primal * z_ds + dual * s_dz + primal * dual * ds_dz) / gap) ** 3
        # A predictor that is blocked early overstates the second-order term.
        correction = min(1.0, 2.0 * primal, 2.0 * dual)
    return math.isfinite(sigma), dw, primal, dual


@pasted
def _certify(
    sizes: Sizes, work: Workspace, lower: float, upper: float, tolerance: float, negligible: float
) -> tuple[float, float]:
    """Tighten the proven bounds with the present iterate, since s'z only estimates their gap."""
    given, _, pairs, signals, groups, inputs, _ = work
    y = signals.y
    simulate(sizes, given, inputs.x0, pairs.limit, y)
    cost, _ = evaluate(sizes, pairs.limit, y, inputs.move_costs, groups.scratch)
    bound = lower_bound(sizes, given, pairs, inputs, y, signals.gradient)
    if cost < upper and meets_levels(sizes, pairs.limit, inputs.unit, y):
        upper = cost
        copy(y, inputs.best)
    if lower < bound <= upper * (1.0 + tolerance) + negligible:
        lower = bound
        copy(signals.gradient, inputs.proof)
    return lower, upper

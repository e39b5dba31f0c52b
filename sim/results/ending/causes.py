"""What in a scenario is known to leave a loop at rest in a wrong place."""

from typing import Any

import numpy as np

from ....plants.arrays import Mask
from .kinds import Cause
from .record import Record

_UNWEIGHTED = 1e-4  # of the largest cost of an error that the inputs' ranges can make


def cause_of_miss(run: Record, output: int, is_limit: bool) -> Cause:
    """Why this output may rest beyond its limit, or off its setpoint."""
    shared, spec, keys = run.shared, run.spec, _tuning(run)
    if not spec.y.elements[output].measured:
        return "unmeasured"
    if shared.sensors[output] != "ok":
        return "sensor"
    if any(state != "ok" for state in shared.valves):
        return "valve"
    if keys.get("horizon", np.inf) * run.period <= shared.dead_times[output, : len(spec.u)].max():
        return "horizon"
    if is_limit and spec.y.spread(keys.get("softness", 0))[output]:
        return "softness"
    if not is_limit:
        if keys.get("modes"):
            return "modes"
        if spec.u.spread(keys.get("input_weights", 0)).any() and not run.settings.target:
            return "input_weights"
        if unweighted(run)[output]:
            return "output_weights"
    return "tuning" if shared.is_exact else ""


def cause_of_cost(run: Record) -> Cause:
    """Why the loop may rest away from its economic target."""
    keys = _tuning(run)
    if any(state != "ok" for state in run.shared.valves):
        return "valve"
    if "input_weights" in keys:
        return "weak_pull" if run.spec.u.spread(keys["input_weights"]).all() else "no_pull"
    return "tuning" if run.shared.is_exact else ""


def unweighted(run: Record) -> Mask:
    """The outputs with a setpoint whose errors count for next to nothing beside another's."""
    shared, weights = run.shared, _tuning(run).get("output_weights")
    is_tracked = shared.goals.in_service & ~np.isnan(shared.causes[0][-1])
    if weights is None:
        return np.zeros(len(is_tracked), dtype=bool)
    costs = run.spec.y.spread(weights) * shared.scales.outputs**2
    is_aimed = shared.goals.in_service if run.settings.target else is_tracked
    return np.asarray(is_tracked & (costs <= _UNWEIGHTED * costs[is_aimed].max(initial=0.0)))


def _tuning(run: Record) -> dict[str, Any]:
    # Only declared keys: a user's own optimizer may give the same ones another meaning.
    optimizer = run.settings.optimizer
    return {key: getattr(optimizer, key) for key in type(optimizer).model_fields}

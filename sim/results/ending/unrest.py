"""The endings of a loop that has not come to rest, or not by itself."""

from dataclasses import replace

import numpy as np

from ....controllers.monitors.oscillation import detrended
from ...scenario.events import SCHEDULED
from .causes import unweighted
from .kinds import Ending
from .motion import turns, unrest
from .record import BAND, Record


def unbalanced(run: Record) -> Ending | None:
    """A level ramps, and would whatever the inputs did."""
    shared, spec, m = run.shared, run.spec, len(run.spec.u)
    if not len(shared.system.ramp_rates):
        return None
    loads = shared.causes[1][-1] - spec.d.nominal
    least = run.rest.least_ramps(np.concatenate([run.rest.inputs - spec.u.nominal, loads]))
    scales, shown = shared.scales.outputs, shared.system.level_outputs.any(axis=1)
    seen = np.abs(detrended(run.closing[:, m:])[1]) * shown * shared.goals.in_service / scales
    # The run has to bear it out, since a nonlinear plant's rates are only the model's.
    if np.any(least * len(run.values) > run.round_off) and seen.sum() > (least / scales).sum() / 2:
        return replace(run.drifting(m + int(seen.argmax())), kind="unbalanced")
    return None


def between_limits(run: Record) -> Ending | None:
    """An input still goes from one limit to the other."""
    swinging = np.flatnonzero(run.crossings(int(0.85 * run.shared.quiet))[1])
    return Ending("between_limits", run.spec.u.names[swinging[0]]) if len(swinging) else None


def unsettled(run: Record) -> Ending | None:
    """A signal still swings or drifts."""
    m = len(run.spec.u)
    noise = np.concatenate([np.full(m, np.nan if run.is_noisy else 0.0), run.noise])
    ratios = unrest(run.closing, run.bands, noise, run.is_noisy)
    if ratios.max() <= 1:
        return None
    signal = m + int(ratios[m:].argmax()) if ratios[m:].max() > 1 else int(ratios.argmax())
    values, moved = run.values[:, signal], float(np.ptp(run.closing[:, signal]))
    scatter = 5 * float(np.diff(values[-run.count :]).std()) * run.is_noisy
    band = max(run.bands[signal], moved / 4, min(scatter, moved / 2))
    if turns(values[-max(int(0.85 * run.shared.quiet), run.count) :], band) < 2:
        is_neglected = signal >= m and unweighted(run)[signal - m]
        return replace(run.drifting(signal), cause="output_weights" if is_neglected else "")
    return replace(run.drifting(signal), kind="swinging", held=())


def unprovoked(run: Record) -> Ending | None:
    """An unstable loop may cross its limits once, and then be caught on the edge of a zone."""
    spec, shared = run.spec, run.shared
    crossed = np.flatnonzero(run.crossings(len(run.values))[0])
    kinds = {kind for event in spec.events for kind, _, _ in event.changes}
    starts = [getattr(each, "initial_state", None) for each in (spec.model, spec.plant)]
    has_costs = getattr(run.settings.target, "costs", None)
    if not len(crossed) or has_costs or any(starts) or kinds.difference(SCHEDULED):
        return None
    outside = np.abs(spec.y.nominal - np.clip(spec.y.nominal, shared.lower, shared.upper))
    if np.any(shared.asked + outside + 3 * run.own_noise > BAND * run.sizes):
        return None
    return Ending("unprovoked", spec.u.names[crossed[0]])

"""Does a loop rest off a setpoint or beyond a limit, though its inputs could do better?"""

import numpy as np

from ...controllers.analysis.settling import Course
from ...controllers.analysis.trials import TrialLoop
from ...plants.arrays import Array, Mask
from ...plants.system import System
from ..results.reach import Rest, is_avoidable, no_worse

_BAND = 0.03  # of how far the output moved, or was asked to


def offset(loop: TrialLoop, system: System) -> tuple[int, float] | None:
    """The output and its distance from a setpoint that this system could come twice as near to."""
    goals, outputs = loop.stack.goals, _outputs(loop)
    wanted = np.where(goals.tracked, goals.reference - outputs, [[-np.inf], [np.inf]])
    return _avoidable(loop, system, wanted, goals.is_read)


def runaway(loop: TrialLoop, plant: System, is_ramping: bool) -> Course | None:
    """An input has ended on a limit, and left an output far worse off than if none had moved."""
    goals, inputs, outputs = loop.stack.goals, loop.stack.signals.u, _outputs(loop)
    m = len(inputs)
    if loop.is_impaired or not loop.on_limits()[:m].any():
        return None
    ends = np.array([goals.output_lower, goals.output_upper])
    wanted = np.where(goals.tracked, np.clip(goals.reference, *ends), ends) - outputs
    undone = -plant.steady_gains[:, :m] @ (loop.values[:m] - inputs.nominal)
    misses, unmoved = np.clip(0.0, *wanted), np.abs(np.clip(undone, *wanted) - undone)
    scales = loop.scales[m:]
    unmoved = (unmoved / scales).max() * scales
    # A level has no steady gain. It is worse off if the inputs drive it on, away from its goal.
    drive = plant.slopes[:, :m] @ (loop.values[:m] - inputs.nominal)
    is_driven = is_ramping & (drive * misses < 0) & _is_far(loop, misses)
    is_worse = np.where(plant.level_outputs.any(axis=1), is_driven, abs(misses) > 2 * unmoved)
    found = _avoidable(loop, plant, wanted, is_worse & goals.is_read)
    return found and Course("runs_away", m + found[0], found[1])


def _outputs(loop: TrialLoop) -> Array:
    signals = loop.stack.signals
    return np.asarray(loop.values[len(signals.u) :] - signals.y.nominal)


def _is_far(loop: TrialLoop, misses: Array) -> Mask:
    """Whether each miss is most of how far its output has moved."""
    return np.asarray(np.abs(misses) > (loop.highest - loop.lowest)[-len(misses) :] / 2)


def _avoidable(
    loop: TrialLoop, system: System, wanted: Array, among: Mask
) -> tuple[int, float] | None:
    """A miss of the changes `wanted` that the inputs could halve, with no goal made worse."""
    goals, outputs = loop.stack.goals, _outputs(loop)
    m, misses = len(loop.values) - len(outputs), np.abs(np.clip(0.0, *wanted))
    ranges = np.maximum((loop.highest - loop.lowest)[m:], np.abs(goals.reference))
    bands = _BAND * np.maximum(ranges, 0.1 * loop.largest * loop.scales[m:])
    if not (missed := (misses > bands) & among).any():
        return None
    limits = np.array([goals.output_lower, goals.output_upper]) - outputs
    aims = np.where(goals.tracked, goals.reference - outputs, [[-np.inf], [np.inf]])
    lower, upper = no_worse(np.array([np.maximum(limits, aims)[0], np.minimum(limits, aims)[1]]))
    couplings, scales = loop.stack.parts.design.couplings, np.split(loop.scales, [m])
    rest = Rest(system, couplings, goals, loop.values[:m], ~goals.manual, *scales)
    least = rest.least_misses(lower, upper, wanted, missed / bands)
    avoidable = missed & is_avoidable(misses, least, bands)
    worst = int(np.argmax(avoidable * misses / bands))
    return (worst, float(misses[worst])) if avoidable.any() else None

"""Other tunings of the optimizers that plan: changes for the review to try, and knobs to tune."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...plants.arrays import Array
from ..design import Design
from ..knobs import Knob
from .plans import spread_weights

_HEAVIER, _LONGER, _LONGEST_HORIZON = (3, 10, 100, 1000), (2, 4, 16), 200
_FIRST_WEIGHTS = (1e-3, 0.1, 10, 1000)  # on a move, beside the error that it can make
_SOFTER = (1, 30)  # beside the error of the same size
_FAINT = 1e-4  # of the largest error: the least that an input is taken to make


def gentler(settings: Any, design: Design, weights: Array) -> Iterator[tuple[str, Any]]:
    """Heavier moves, softer limits and a longer horizon. `weights` are the stated move weights."""
    signals, reach = design.signals, design.reach(settings.horizon)
    output_weights = signals.y.spread(settings.output_weights)
    error = (output_weights * reach**2).max() or 1.0

    def changed(**update: Any) -> Any:
        return settings.model_copy(update=update)

    for factor in _HEAVIER if weights.any() else ():
        heavier = dict(zip(signals.u.names, factor * weights, strict=True))
        yield f"Multiply the move_weights by {factor}", changed(move_weights=heavier)
    for share in () if weights.all() else _FIRST_WEIGHTS:
        first = np.where(weights > 0, weights, share * error / design.input_scales**2)
        stated, words = _rounded(signals.u.names, first)
        yield f"Set move_weights to {words}", changed(move_weights=stated)
    if (np.isfinite(signals.y.lower) | np.isfinite(signals.y.upper)).any():
        softness = signals.y.spread(settings.softness)
        own = 1 / np.where(output_weights > 0, output_weights, error / reach**2)
        for factor in _SOFTER:
            if (factor * own > 2 * softness).any():
                stated, words = _rounded(signals.y.names, np.maximum(factor * own, softness))
                yield f"Set softness to {words}", changed(softness=stated)
    yield from _longer(settings)


def offset_free(settings: Any, design: Design) -> Iterator[tuple[str, Any]]:
    """No pull on the inputs, a weight on every setpoint, and a longer horizon."""
    signals = design.signals
    if signals.u.spread(settings.input_weights).any():
        yield "Set input_weights to 0", settings.model_copy(update={"input_weights": 0.0})
    weights = signals.y.spread(settings.output_weights)
    unweighted = (weights == 0) & ~np.isnan(signals.y.field("setpoint"))
    if unweighted.any():
        stated, words = _rounded(signals.y.names, np.where(unweighted, weights.max() or 1, weights))
        yield (
            f"Set output_weights to {words}",
            settings.model_copy(update={"output_weights": stated}),
        )
    yield from _longer(settings)


def plan_knobs(settings: Any, design: Design, has_target: bool, moves: int) -> Iterator[Knob]:
    """The weights but for the outputs', and a horizon that still covers so many `moves`."""
    signals, horizon, stated = (
        design.signals,
        settings.horizon,
        spread_weights(settings, design.signals),
    )
    on_outputs, reach = stated["output_weights"], design.reach(horizon)
    error = (on_outputs * reach**2).max() or 1.0
    steps = design.system.step_response(horizon, discounted=True)[..., : len(signals.u)]
    # A weight of 1 in this unit costs as much as the largest error that the input makes.
    effects = on_outputs @ (steps**2).max(axis=0)
    per_input = np.maximum(effects, _FAINT * error / design.input_scales**2)
    yield from Knob(("move_weights",), 0, 1e-5, 1e4, gentler=1).by_signal(
        signals.u.names, stated["move_weights"], per_input
    )
    if has_target or stated["input_weights"].any():  # or else they would cause an offset
        yield from Knob(("input_weights",), 0, 1e-3, 100).by_signal(
            signals.u.names, stated["input_weights"], per_input
        )
    is_limited = np.isfinite(signals.y.lower) | np.isfinite(signals.y.upper)
    per_output = 1 / np.where(on_outputs > 0, on_outputs, error / reach**2)
    yield from Knob(("softness",), 0, 1e-3, 1e3).by_signal(
        signals.y.names, stated["softness"], np.where(is_limited, per_output, np.nan)
    )
    longest = max(min(2 * horizon, _LONGEST_HORIZON), horizon)
    yield Knob(("horizon",), horizon, max(moves, horizon // 2, 1), longest, 0.08, is_whole=True)


def _longer(settings: Any) -> Iterator[tuple[str, Any]]:
    for horizon in (factor * settings.horizon for factor in _LONGER):
        if horizon <= _LONGEST_HORIZON:
            longer = settings.model_copy(update={"horizon": horizon})
            yield f"Lengthen the horizon to {horizon}", longer


def _rounded(names: list[str], values: Array) -> tuple[dict[str, float], str]:
    """The values as they are tried, and as they would be typed."""
    stated = {name: float(f"{value:.2g}") for name, value in zip(names, values, strict=True)}
    if len(set(stated.values())) == 1:
        return stated, f"{stated[names[0]]:g}"
    return stated, "{" + ", ".join(f"{name}: {value:g}" for name, value in stated.items()) + "}"

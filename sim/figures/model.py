"""The model's step responses, with the plant's over them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...plants.arrays import Array, Indices, Mask
from ...plants.external import ExternalDynamics
from ...plants.nonlinear.dynamics import NonlinearDynamics
from ..results.findings import number
from ..results.highlights import signals_that_matter
from ..results.mismatch import Responses, linear_plants, settling_steps, step_responses
from ..results.result import Result
from ..results.usage import usage_of
from .drawing.step_matrix import Cell, StepMatrix, draw_step_matrix, matrix_size
from .plot import INK, Deferred, Plot, colour

MODEL = "model"
_MOST_OUTPUTS, _MOST_SOURCES, _CHOSEN_OUTPUTS = 12, 8, 8
_MOST_POINTS = 400
_LOOKS: dict[str, dict[str, Any]] = {
    "model": {"color": INK, "linewidth": 1.3},
    "plant": {"color": colour(1), "linewidth": 1.3, "linestyle": (0, (3, 1.5))},
    "plant at the end": {"color": colour(0), "linewidth": 1.3, "linestyle": (0, (1, 1))},
}


def model_plots(result: Result) -> Iterator[Plot]:
    """One figure. A large unit has the channels that matter most in this run."""
    spec = result.scenario.spec
    rows = len(spec.y) if len(spec.y) <= _MOST_OUTPUTS else _CHOSEN_OUTPUTS
    columns = min(len(spec.v), _MOST_SOURCES)
    yield Plot(
        MODEL,
        "Responses to a unit step",
        "A row for each output, and a column for each input or disturbance. Each cell has a scale "
        "of its own, and an empty cell has no effect. Above a cell is the model's gain or ramp "
        "rate, and after the arrow the plant's, if it differs.",
        matrix_size(rows, columns),
        Deferred(draw_step_matrix, partial(model_matrix, result, rows, columns)),
    )


def model_matrix(result: Result, rows: int, columns: int) -> StepMatrix:
    """So many outputs and sources."""
    scenario, spec = result.scenario, result.scenario.spec
    outputs, plants = _outputs(result, rows), linear_plants(scenario)
    systems = [scenario.model.discrete(), *plants]
    found = step_responses(scenario, systems, outputs)
    peaks = np.max([np.abs(each.curves).max(axis=0) for each in found], axis=0)
    sources = _sources(result, peaks, columns)
    is_exact = all(np.all(np.abs(each.curves - found[0].curves) <= 1e-6 * peaks) for each in found)
    shown = dict(zip(_LOOKS, found[:1] if is_exact else found, strict=False))
    steps = max(settling_steps(each.curves[..., sources]) for each in shown.values())
    ticks = np.unique(np.linspace(0, steps, _MOST_POINTS).round().astype(int))
    is_cut = any(system.depth >= len(found[0].curves) for system in systems)
    is_felt = _has_effect(found, peaks, is_cut)
    cells = {
        (i, place): Cell(
            ticks * spec.time.sample,
            {kind: each.curves[ticks, i, j] for kind, each in shown.items()},
            _note(list(shown.values()), steps, i, j, spec.time.unit),
        )
        for place, j in enumerate(sources)
        for i in range(rows)
        if is_felt[i, j]
    }
    remarks = [_choice(result, rows, columns), _on_plant(result, bool(plants), is_exact)]
    remarks.append("The model is unstable." * systems[0].is_unstable)
    remarks.append("A dead time or an FIR lasts longer than the time shown." * is_cut)
    return StepMatrix(
        [(spec.y.names[i], spec.y.elements[i].unit) for i in outputs],
        [(spec.v.names[j], spec.v.elements[j].unit) for j in sources],
        cells,
        {kind: _LOOKS[kind] for kind in shown},
        spec.time.unit,
        " ".join(filter(None, remarks)),
    )


def _has_effect(found: list[Responses], peaks: Array, is_cut: bool) -> Mask:
    """Round-off is small against both its row and its column, whatever their units."""
    is_seen = peaks > 1e-12 * np.minimum(peaks.max(axis=0), peaks.max(axis=1, keepdims=True))
    comes_later = np.any([(each.gains != 0) | (each.ramp_rates != 0) for each in found], axis=0)
    return np.asarray(is_seen | (comes_later & is_cut))


def _outputs(result: Result, count: int) -> Indices:
    """Those that matter most, in the scenario's order."""
    spec = result.scenario.spec
    if count == len(spec.y):
        return np.arange(count)
    names = [name for name in signals_that_matter(result, len(spec.uy)) if name in spec.y]
    return np.sort([spec.y.select(name)[0] for name in names[:count]])


def _sources(result: Result, peaks: Array, count: int) -> Indices:
    """Those with the largest effects on these outputs, in the scenario's order."""
    spec = result.scenario.spec
    if count == len(spec.v):
        return np.arange(count)
    spans = [usage.spans[: len(spec.u)] for usage in usage_of(result).values()]
    loads = np.abs(result.trajectories[spec.d.names].to_numpy(float) - spec.d.nominal)
    moves = np.concatenate([*(spans[:1] or [np.ones(len(spec.u))]), loads.max(axis=0, initial=0.0)])
    effects = peaks * moves
    shares = effects / np.maximum(effects.max(axis=1, keepdims=True), np.finfo(float).tiny)
    # Each output's strongest source has a share of 1, and so comes first.
    return np.sort(np.lexsort([-shares.sum(axis=0), -shares.max(axis=0)])[:count])


def _note(shown: list[Responses], steps: int, i: int, j: int, time_unit: str) -> str:
    """The gains. Where they say little: the ramp rates, the last values or the peaks."""
    curves = np.array([each.curves[: steps + 1, i, j] for each in shown])
    peaks = curves[range(len(curves)), np.abs(curves).argmax(axis=1)]
    gains = np.array([each.gains[i, j] for each in shown])
    rates = np.array([each.ramp_rates[i, j] for each in shown])
    size = np.abs(peaks).max()

    def told(values: Array) -> str:
        texts = [number(value, 3) for value in values * (np.abs(values) > 1e-9 * abs(values).max())]
        return " → ".join(texts if len(set(texts)) > 1 else texts[:1])

    if np.abs(rates).max() > 1e-9 * size / steps:
        return f"{told(rates)}/{time_unit or 'time'}"
    if np.isnan(gains).any():
        return f"reaches {told(curves[:, -1])}"
    return told(gains) if np.abs(gains).max() > 0.1 * size else f"peak {told(peaks)}"


def _choice(result: Result, rows: int, columns: int) -> str:
    spec = result.scenario.spec
    outputs = f"the {rows} of {len(spec.y)} outputs that matter most in this run"
    sources = f"the {columns} of {len(spec.v)} sources with the largest effects"
    parts = [outputs] * (rows < len(spec.y)) + [sources] * (columns < len(spec.v))
    return f"Shown are {', and '.join(parts)}." if parts else ""


def _on_plant(result: Result, is_known: bool, is_exact: bool) -> str:
    plant = result.scenario.spec.plant
    if isinstance(plant, ExternalDynamics):
        return "The plant is not drawn: it steps itself, and has no linear form."
    if not is_known:
        return "The plant is not drawn: it has no steady state, or its code is not run here."
    if not isinstance(plant, NonlinearDynamics):
        return "The plant equals the model in these channels." * is_exact
    if is_exact:
        return "The plant is nonlinear. It equals the model only near the nominal values."
    return "The plant is nonlinear, and is drawn linearised at the nominal values."

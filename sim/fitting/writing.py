"""The text of the scenario, with its comments."""

import json
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...plants.fitting import StepTestFit
from .data import Series, StepTest, one_line
from .model import Model, rounded
from .tuning import ESTIMATOR, FirstTuning

_PLAIN = re.compile(r"(?!(?:true|false|null)$)[a-z](?:[\w /.-]*\w)?", re.ASCII | re.IGNORECASE)
_LONG_LIST = re.compile(r"\[([-+.\de, ]{60,})\]\}+$")
PURPOSES = {
    "setpoint": "within the inputs' reach",
    "offset": "an unmeasured upset",
    "disturbance": "measured, and fed forward",
}


def scenario_text(
    test: StepTest, fit: StepTestFit, model: Model, tuning: FirstTuning, notes: Sequence[str]
) -> str:
    """A whole scenario file."""
    parts = (
        _heading(test, tuning, notes),
        _signals(test, fit, tuning),
        _model(fit, model),
        _uncertainty(model),
        _controller(tuning),
        _events(test, fit, tuning),
    )
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def _heading(test: StepTest, tuning: FirstTuning, notes: Sequence[str]) -> Iterator[str]:
    yield from comment_lines(
        f"A model fitted to the step test in {test.path.name}, and a first controller."
    )
    if notes:
        yield "#"
        yield "# What the fit noted:"
    for note in notes:
        yield from comment_lines(note, "# - ", "#   ")
    yield "format: 1"
    yield f"name: {flow(one_line(f'Fit of {test.path.stem}'))}"
    time = {"sample": tuning.sample, "duration": tuning.duration, "unit": test.time_unit}
    yield f"time: {flow(time)}"


def _signals(test: StepTest, fit: StepTestFit, tuning: FirstTuning) -> Iterator[str]:
    yield from comment_lines(
        "The operating point is the inputs' levels when the test began, and the model's outputs "
        "there. The limits stand for the range that the test covered: put in the real ones, and "
        "max_move."
    )
    yield "inputs:"
    for each in test.of("inputs"):
        lower, upper = tuning.limits[each.name]
        yield _signal(each, nominal=fit.nominal_inputs[each.name], min=lower, max=upper)
    if test.of("disturbances"):
        yield "disturbances:"
    for each in test.of("disturbances"):
        yield _signal(each, nominal=fit.nominal_inputs[each.name], measured=True)
    yield "outputs:                 # noise is the standard deviation that the test showed"
    for each in test.of("outputs"):
        nominal, noise = _nominal(each, fit), rounded(fit.outputs[each.name].noise, 2)
        if noise < 1e-6 * _span(each, fit):  # the round-off of computed data
            noise = 0.0
        if each.name in tuning.output_weights:
            yield _signal(each, nominal=nominal, setpoint=nominal, noise=noise)
        else:
            yield "  # The inputs cannot hold this one too. Give it min and max, if it has limits."
            yield _signal(each, nominal=nominal, noise=noise)


def _signal(series: Series, **keys: Any) -> str:
    return f"  {flow(series.name)}: {flow({**keys, 'unit': series.unit})}"


def _nominal(series: Series, fit: StepTestFit) -> float:
    """Rounded well below the size of the output's movements, however large it is itself."""
    return round(fit.outputs[series.name].nominal, 3 - math.floor(math.log10(_span(series, fit))))


def _span(series: Series, fit: StepTestFit) -> float:
    output = fit.outputs[series.name]
    kept = series.values[~(output.gaps | output.spikes)]
    return float(kept.max() - kept.min()) or abs(output.nominal) or 1.0


def _model(fit: StepTestFit, model: Model) -> Iterator[str]:
    yield "model:                   # in deviations from the nominal values"
    yield f"  type: {model.type}"
    yield "  channels:              # a channel that did not stand out from the noise is left out"
    for name, row in model.channels.items():
        output = fit.outputs[name]
        yield f"    {flow(name)}:   # R2 {output.r_squared:.4f}, RMS error {output.rmse:.3g}"
        for source, channel in row.items():
            yield _entry(6, source, channel)


def _uncertainty(model: Model) -> Iterator[str]:
    yield from comment_lines(
        "Each parameter runs from -1 to 1. A gain's or a response's covers the disturbances in the "
        "test, other forms that fit as well, and any change of the gain over the tested range. "
        "Lags and dead times move by three standard errors, or less to stay positive. "
        "That covers this test only, so widen it for other operating points and for fouling. "
        "mpcsim check and mpcsim compare show what it does to the loop."
    )
    yield "uncertainty:"
    for name, parameter in model.parameters.items():
        yield _entry(2, name, parameter)
    yield ""
    yield "# The plant is the model itself. To meet one at the edge of the uncertainty:"
    yield f"# plant: {flow({'parameters': {next(iter(model.parameters)): 1}})}"


def _controller(tuning: FirstTuning) -> Iterator[str]:
    def weights(table: Mapping[str, float]) -> str:
        return flow({name: rounded(weight, 2) for name, weight in table.items()})

    yield "controllers:"
    yield "  mpc:"
    yield f"    estimator: {flow(ESTIMATOR)}"
    yield "    optimizer:"
    yield "      type: qp"
    yield f"      horizon: {tuning.horizon}   # in samples: long enough for the process to settle"
    yield f"      moves: {flow(tuning.moves)}   # how many samples each planned move lasts"
    yield "      # 1 / (how far the test's steps move the output)^2"
    yield f"      output_weights: {weights(tuning.output_weights)}"
    yield "      # Raise these for a calmer and more robust loop, or lower them for a faster one."
    yield f"      move_weights: {weights(tuning.move_weights)}"


def _events(test: StepTest, fit: StepTestFit, tuning: FirstTuning) -> Iterator[str]:
    nominal = {each.name: _nominal(each, fit) for each in test.of("outputs")} | fit.nominal_inputs
    yield "events:" if tuning.events else "events: []"
    for time, kind, changes in tuning.events:
        values = {
            name: (0 if kind == "offset" else nominal[name]) + rounded(change, 3)
            for name, change in changes.items()
        }
        yield f"  - {flow({'at': time, kind: values})}   # {PURPOSES[kind]}"


def _entry(indent: int, name: str, value: Any) -> str:
    """A key and its value. A long list of numbers is broken into lines."""
    text = flow(value)
    if long := _LONG_LIST.search(text):
        lines = textwrap.wrap(long[1], 96 - indent, break_on_hyphens=False)
        text = (
            text[: long.start(1)]
            + "".join(f"\n{' ' * indent}    {line}" for line in lines)
            + text[long.end(1) :]
        )
    return f"{' ' * indent}{flow(name)}: {text}"


def comment_lines(text: str, first: str = "# ", rest: str = "# ") -> list[str]:
    """Text as a YAML comment, wrapped to the page."""
    return textwrap.wrap(one_line(text), 100, initial_indent=first, subsequent_indent=rest)


def flow(value: Any) -> str:
    """YAML on one line. Text is quoted unless it is plainly a word, and left out if empty."""
    if isinstance(value, Mapping):
        pairs = (f"{flow(key)}: {flow(item)}" for key, item in value.items() if item != "")
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.12g}"

"""A step test, fitted and turned into a scenario."""

from dataclasses import dataclass
from typing import Any

from ...plants.fitting import ChannelFit, StepTestFit, fit_step_test
from ..results.folder import summary_header
from ..results.result import Result
from ..results.runner import run
from ..scenario import yaml_text
from ..scenario.errors import ScenarioError
from .data import StepTest
from .model import model_of
from .tuning import FirstTuning, tune
from .writing import scenario_text

_PATIENCES = (1, 2, 4, 8, 16)  # inputs that act alike are slower together than any one channel
_QUALITIES = ("nominal", "r_squared", "rmse", "noise", "drift", "converged", "held_out")
_ESTIMATES = (
    *("gain", "lags", "integrator", "delay", "gain_error", "lag_errors", "delay_error"),
    *("gain_margin", "leads", "damping", "num", "den"),
)


class Refusal(ScenarioError):
    """The data give no model. `fit` is what there is to draw beside them."""

    def __init__(self, message: str, fit: StepTestFit | None = None) -> None:
        super().__init__(message)
        self.fit = fit


@dataclass(frozen=True)
class Draft:
    """`text` is a scenario that is known to run."""

    test: StepTest
    fit: StepTestFit
    tuning: FirstTuning
    notes: list[str]
    text: str

    def summary(self) -> dict[str, Any]:
        """The same as plain data."""
        outputs = {
            name: {key: getattr(output, key) for key in _QUALITIES}
            | {"channels": {source: _plain(each) for source, each in output.channels.items()}}
            for name, output in self.fit.outputs.items()
        }
        return {
            **summary_header("fit"),
            "rows": len(self.test.time),
            "time_unit": self.test.time_unit,
            "data_interval": self.fit.sample_time,
            "sample": self.tuning.sample,
            "nominal_inputs": self.fit.nominal_inputs,
            "outputs": outputs,
            "notes": self.notes,
        }


def draft(test: StepTest, sample: float | None, **options: Any) -> Draft:
    """Fit, tune and write, or raise ScenarioError. `options` are those of `fit_step_test`."""
    fit = _fit(test, options)
    notes = [*test.notes, *fit.notes]
    # One FIR makes the whole model one, since a model has one type.
    channels = (each for output in fit.outputs.values() for each in output.channels.values())
    as_fir = options.get("model") == "fir" or any(each.is_fir for each in channels)
    for patience in _PATIENCES:
        tuning = tune(test, fit, sample, patience, as_fir)
        model = model_of(fit, tuning.sample, as_fir)
        result = _rehearse(test, scenario_text(test, fit, model, tuning, notes))
        if not tuning.events:
            notes.append("No input has a sure and lasting effect, so no setpoint step is written.")
            break
        if _settles(result, tuning):
            break
    else:
        notes.append(
            "The first controller does not settle on the fitted model, as happens when the inputs "
            "act almost alike. See what mpcsim check says, and take a setpoint away."
        )
    return Draft(test, fit, tuning, notes, scenario_text(test, fit, model, tuning, notes))


def _fit(test: StepTest, options: dict[str, Any]) -> StepTestFit:
    inputs, disturbances, outputs = (
        {each.name: each.values for each in test.of(role)}
        for role in ("inputs", "disturbances", "outputs")
    )
    try:
        fit = fit_step_test(test.time, inputs, outputs, disturbances=disturbances, **options)
    except ValueError as error:
        raise Refusal(f"{test.path}: {str(error).rstrip('.')}.") from None
    if not any(inputs.keys() & output.channels for output in fit.outputs.values()):
        message = (
            f"{test.path}: no output shows an effect of any input that stands out from the noise"
            f"{' and agrees with --known' * bool(options.get('known'))}, so there is no model to "
            "write. Check the columns, leave out upsets with --skip, or use a test with larger "
            "steps."
        )
        raise Refusal(" ".join([message, *fit.notes]), fit)
    return fit


def _plain(channel: ChannelFit) -> dict[str, Any]:
    step = channel.step
    fir = {"interval": step.interval, "step": step.values.tolist(), "band": channel.band.tolist()}
    return {key: getattr(channel, key) for key in _ESTIMATES} | (fir if channel.is_fir else {})


def _rehearse(test: StepTest, text: str) -> Result:
    try:
        return run(yaml_text.parse(text, "scenario")[0])
    except ScenarioError as error:
        raise ScenarioError(
            f"{test.path}: the fitted model gives no scenario that runs ({error}) Try fewer "
            "columns, or another --sample."
        ) from None


def _settles(result: Result, tuning: FirstTuning) -> bool:
    """Whether every setpoint is met before each later event, and at the end."""
    if result.metrics["status"].item() != "finished" or result.metrics["cycling"].item():
        return False
    rows, (_, _, steps) = result.trajectories, tuning.events[0]
    ends = [*(time for time, _, _ in tuning.events[1:]), tuning.duration]
    last = rows.iloc[[round(end / tuning.sample) - 1 for end in ends]]
    for name, step in steps.items():
        size, noise = tuning.output_weights[name] ** -0.5, result.scenario.spec.outputs[name].noise
        allowed = 0.02 * abs(step) + 0.002 * size + 2 * noise
        if (last[name] - last[f"{name}.setpoint"]).abs().max() > allowed:
            return False
    return True

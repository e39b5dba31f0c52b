"""A step test, fitted and turned into a scenario."""

from dataclasses import asdict, dataclass
from typing import Any

from ...plants.fitting import StepTestFit, fit_step_test
from ..results.folder import summary_header
from ..results.result import Result
from ..results.runner import run
from ..scenario import yaml_text
from ..scenario.errors import ScenarioError
from .data import StepTest
from .tuning import FirstTuning, tune
from .writing import scenario_text

_PATIENCES = (1, 2, 4, 8, 16)  # inputs that act alike are slower together than any one channel
_QUALITIES = ("nominal", "r_squared", "rmse", "noise", "drift", "converged")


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
            | {"channels": {source: asdict(each) for source, each in output.channels.items()}}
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


def draft(
    test: StepTest, *, sample: float | None, max_delay: float | None, at_rest: bool | None
) -> Draft:
    """Fit, tune and write, or raise ScenarioError."""
    sources = {each.name: each.values for each in test.of("inputs", "disturbances")}
    outputs = {each.name: each.values for each in test.of("outputs")}
    try:
        fit = fit_step_test(test.time, sources, outputs, max_delay=max_delay, at_rest=at_rest)
    except ValueError as error:
        raise ScenarioError(f"{test.path}: {str(error).rstrip('.')}.") from None
    notes = [*test.notes, *fit.notes]
    for patience in _PATIENCES:
        tuning = tune(test, fit, sample, patience)
        if _settles(_rehearse(test, scenario_text(test, fit, tuning, notes)), tuning):
            break
    else:
        notes.append(
            "The first controller does not settle on the fitted model, as happens when the inputs "
            "act almost alike. See what mpcsim check says, and take a setpoint away."
        )
    return Draft(test, fit, tuning, notes, scenario_text(test, fit, tuning, notes))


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

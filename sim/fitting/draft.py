"""A step test, fitted and turned into a scenario."""

from dataclasses import asdict, dataclass
from typing import Any

from ...plants.fitting import ChannelFit, StepTestFit, fit_step_test
from ..loop.runner import run
from ..report.content import Block, Finding, Section, Table, number
from ..results.folder import summary_header
from ..results.result import Result
from ..scenario import yaml_text
from ..scenario.errors import ScenarioError
from .data import StepTest, one_line
from .tuning import Tuning, tune
from .writing import scenario_text

_PATIENCES = (1, 2, 4, 8, 16)  # inputs that act alike are slower together than any one channel
_QUALITIES = ("nominal", "r_squared", "rmse", "noise", "drift", "converged")


@dataclass(frozen=True)
class Draft:
    """`text` is a scenario that is known to run."""

    test: StepTest
    fit: StepTestFit
    tuning: Tuning
    notes: list[str]
    text: str

    def section(self) -> Section:
        """The quality of the fit, the model, and what to beware of."""
        outputs, unit = self.fit.outputs, self.test.time_unit
        quality = [
            [
                name,
                number(o.nominal, 6),
                f"{o.r_squared:.4f}",
                number(o.rmse, 3),
                number(o.noise, 3),
            ]
            for name, o in outputs.items()
        ]
        channels = [
            [name, source, *_cells(channel)]
            for name, output in outputs.items()
            for source, channel in output.channels.items()
        ]
        blocks: list[Block] = [
            Table(["output", "nominal", "R²", "RMS error", "noise"], quality),
            Table(["output", "from", "gain", "lags", "dead time"], channels, text_columns=2),
            f"± is one standard error. Times are in {unit or 'the unit of the data'}.",
            *(Finding("note", "", note) for note in self.notes),
        ]
        return Section(one_line(f"Fit of {self.test.path.name}"), blocks)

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


def _settles(result: Result, tuning: Tuning) -> bool:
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


def _cells(channel: ChannelFit) -> list[str]:
    def estimate(value: float, error: float) -> str:
        return f"{number(value)} ± {number(float(f'{error:.2g}'))}"

    lags = [*map(estimate, channel.lags, channel.lag_errors), *["integrator"] * channel.integrator]
    return [
        estimate(channel.gain, channel.gain_error),
        "\n".join(lags) or "-",
        estimate(channel.delay, channel.delay_error),
    ]

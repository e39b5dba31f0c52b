"""An uncertain model's step responses, and the worst case of a plan."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..plot import FAINT, INK, add_legend, colour, label
from . import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAND = {"color": FAINT, "alpha": 0.25, "linewidth": 0}


class Steps(NamedTuple):
    """`model` and `doubt` are by time, output and input. `members` has one more axis."""

    time: Array
    model: Array
    doubt: Array
    members: Array
    outputs: list[str]
    inputs: list[str]
    time_label: str


class Response(NamedTuple):
    """One output under a plan. The scale takes in `reach`, and the error may `peak` at a step."""

    label: str
    setpoint: Array
    worst: Array
    band: tuple[Array, Array]
    reach: tuple[float, float]
    peak: int | None


class WorstCase(NamedTuple):
    """The inputs are by name, and have no value at the last time."""

    title: str
    time: Array
    responses: list[Response]
    inputs: Mapping[str, Array]
    shade: str
    time_label: str


def draw_steps(steps: Steps, figure: "Figure") -> None:
    """A row for each output, and a column for each input."""
    grid = figure.subplots(len(steps.outputs), len(steps.inputs), sharex=True, squeeze=False)
    for (i, j), axes in np.ndenumerate(grid):
        model, doubt = steps.model[:, i, j], steps.doubt[:, i, j]
        band = axes.fill_between(steps.time, model - doubt, model + doubt, **_BAND)
        members = axes.plot(steps.time, steps.members[:, i, j], color=colour(5), lw=0.7)
        (own,) = axes.plot(steps.time, model, color=INK)
        if i == 0:
            axes.set_title(label(f"step in {steps.inputs[j]}", width=36))
        if j == 0:
            axes.set_ylabel(label(steps.outputs[i]))
    for axes in grid[-1]:
        axes.set_xlabel(steps.time_label)
    add_legend(figure, [("model", own), ("some corners", members[0]), ("every model", band)])


def draw_worst_case(case: WorstCase, figure: "Figure") -> None:
    """A panel for each output, and one below them for all inputs."""
    time, heights = case.time, [*[2] * len(case.responses), 1]
    *panels, below = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, response in zip(panels, case.responses, strict=True):
        band = axes.fill_between(time, *response.band, **_BAND)
        (line,) = axes.plot(time, response.worst, color=case.shade)
        (aim,) = axes.plot(time, response.setpoint, color=INK, linestyle="--", linewidth=1)
        if (when := response.peak) is not None:
            ends = response.setpoint[when], response.worst[when]
            axes.plot([time[when]] * 2, ends, color=INK, marker="_")
        axes.update_datalim([(time[0], edge) for edge in response.reach])
        axes.set_ylabel(response.label)
    panels[0].set_title(case.title)

    entries = [("setpoint", aim), ("worst model", line), ("every model", band)]
    for j, (name, values) in enumerate(case.inputs.items()):
        (steps,) = below.step(time[:-1], values, where="post", color=colour(2 + j), lw=1)
        entries.append((name, steps))
    below.set(xlabel=case.time_label, ylabel="inputs, less\nnominal")
    add_legend(figure, entries)

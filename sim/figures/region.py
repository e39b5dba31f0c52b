"""Why a loop cycles: its targets on the feasible region, which moves with the bias."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...controllers.analysis.points import lp_of
from ...controllers.targets.layer import LpTarget
from ..results.result import Result
from ..results.staging import slug
from .drawing.region import Cycle, draw_region
from .plot import Plot
from .runs import Run, runs_of


def region_plots(result: Result) -> Iterator[Plot]:
    """One figure for each cycling controller that has an LP target."""
    for number, run in enumerate(runs_of(result), start=1):
        has_target = result.scenario.spec.controllers[run.name].target is not None
        if run.metrics["cycling"] and has_target:
            if (target := lp_of(result.scenario.stacks[run.name].parts)) is None:
                continue
            yield Plot(
                f"targets-{number}-{slug(run.name)}",
                f"The targets of {run.name} on the feasible region",
                "Each bias moves the region that the model thinks feasible, and its cheapest "
                "point with it. The regions are those at the two ends of the cycle, in the "
                "plane of the signals that swing most. With one input the model's steady "
                "states are a dashed line, and only its thick part is feasible.",
                (7.0, 5.8),
                partial(draw_region, _cycle(result, run, target), run.colour),
            )


def _cycle(result: Result, run: Run, target: LpTarget) -> Cycle:
    signals, events = result.scenario.spec.uy, result.events
    own = events[(events["controller"] == run.name) & (events["kind"] == "sustained_cycle")]
    rows = int(np.searchsorted(run["time"], own["until"].max(), side="right"))
    targets = run[[f"{name}.target" for name in signals.names]][:rows]
    last = targets[int(np.searchsorted(run["time"], own["time"].max())) :]
    swings = np.ptp(last, axis=0) / np.concatenate(
        [target.design.input_scales, target.steady.output_scales]
    )
    m = len(target.design.input_scales)
    inputs = np.argsort(-swings[:m], kind="stable")
    plane = sorted(inputs[:2]) if m > 1 else [0, m + int(swings[m:].argmax())]
    ends = last[[last[:, inputs[0]].argmin(), last[:, inputs[0]].argmax()]]
    limits = [result.scenario.timeline.last_limits(name, rows) for name in signals.names]
    changed = np.abs(np.diff(targets[:, plane], axis=0, prepend=np.inf)) > 1e-3 * np.ptp(
        targets[:, plane], axis=0
    )
    return Cycle(
        signals.names,
        [signal.unit for signal in signals.elements],
        target.steady.gains,
        lower=np.array(limits)[:, 0],
        upper=np.array(limits)[:, 1],
        targets=targets[changed.any(axis=1)],
        ends=ends,
        leader=int(inputs[0]),
        plane=[int(position) for position in plane],
    )

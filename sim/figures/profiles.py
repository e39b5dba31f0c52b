"""Long vector signals: final profiles, and maps over position and time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...plants.arrays import Array
from ...plants.signals import Signal, element_names
from ..results.result import Result
from .drawing.profiles import Course, Profiles, Vector, draw_maps, draw_profiles
from .plot import Deferred, Plot, label
from .runs import Run, runs_of
from .trends import LONGEST_VECTOR, legend_entries


def profile_plots(result: Result) -> Iterator[Plot]:
    """The profiles at the end with their spread over time, and a map of each."""
    spec = result.scenario.spec
    limited = {**spec.outputs, **spec.inputs}
    vectors: dict[str, Signal] = {
        n: s for n, s in limited.items() if (s.count or 1) > LONGEST_VECTOR
    }
    if not vectors:
        return
    profiles = partial(_profiles, result, vectors)
    yield Plot(
        "profiles",
        result.scenario.name,
        "Left: each profile at the end of the run. Right: its root mean square distance from the "
        "setpoint, or from the nominal value, over time.",
        (12.0, 1.2 + 2.6 * len(vectors)),
        Deferred(draw_profiles, profiles),
    )
    yield Plot(
        "maps",
        f"{result.scenario.name}: position and time",
        "Each element's distance from its setpoint, or from its nominal value. The controllers "
        "share one colour scale, and values beyond it take the colour of its end.",
        (1.5 + 10.5 * min(len(result.metrics), 3) / 3, 0.9 + 2.7 * len(vectors)),
        Deferred(draw_maps, profiles),
    )


def _departures(run: Run, name: str, signal: Signal) -> Array:
    names = element_names(name, signal)
    origin = np.array(signal.nominal)
    if f"{names[0]}.setpoint" in run.rows:
        setpoints = run[[f"{element}.setpoint" for element in names]]
        origin = np.where(np.isnan(setpoints), origin, setpoints)
    return np.asarray(run[names] - origin)


def _profiles(result: Result, signals: dict[str, Signal]) -> Profiles:
    runs, time = runs_of(result), result.scenario.spec.time
    vectors = [_vector(result, runs, name, signal) for name, signal in signals.items()]
    time_label = label("time", time.unit)
    return Profiles(vectors, legend_entries(runs), time.sample, time.duration, time_label)


def _vector(result: Result, runs: list[Run], name: str, signal: Signal) -> Vector:
    names, timeline = element_names(name, signal), result.scenario.timeline
    courses = [
        Course(
            run.colour, run["time"], run[names][-1], _departures(run, name, signal), run.finished
        )
        for run in runs
    ]
    setpoints = np.full(len(names), np.nan)
    if name in result.scenario.spec.outputs:
        setpoints = runs[0][[f"{element}.setpoint" for element in names]][-1]
    limits = np.array([timeline.last_limits(element, timeline.rows) for element in names])
    return Vector(label(name, signal.unit), courses, setpoints, limits.T)

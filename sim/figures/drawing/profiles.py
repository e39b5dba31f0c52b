"""Long vector signals, over position and time."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..plot import Entries, add_legend, label
from . import Array
from .trends import LOOKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Course(NamedTuple):
    """One controller's profile at the end, and its departures by time and position."""

    colour: str
    time: Array
    final: Array
    departures: Array
    is_finished: bool


class Vector(NamedTuple):
    """Its setpoints and its limits, a row each for min and max, are those at the end."""

    label: str
    courses: list[Course]
    setpoints: Array
    limits: Array


class Profiles(NamedTuple):
    """Each vector has a course for each of the controllers."""

    vectors: list[Vector]
    controllers: Entries
    sample: float
    duration: float
    time_label: str


def draw_profiles(profiles: Profiles, figure: "Figure") -> None:
    """A row for each vector: its profiles at the end, and their spread over time."""
    grid = figure.subplots(len(profiles.vectors), 2, squeeze=False, width_ratios=[2, 1])
    used: dict[str, Any] = {}
    for (final, spread), vector in zip(grid, profiles.vectors, strict=True):
        positions = np.arange(1, len(vector.setpoints) + 1)
        shown = [course for course in vector.courses if course.is_finished] or vector.courses
        for course in sorted(shown, key=lambda course: -np.abs(np.diff(course.final)).sum()):
            final.plot(positions, course.final, color=course.colour, linewidth=1.2)
            size = np.sqrt(np.mean(course.departures**2, axis=1))
            spread.plot(course.time, size, color=course.colour)
        if np.isfinite(vector.setpoints).any():
            look = used.setdefault("setpoint", LOOKS["setpoint"])
            final.plot(positions, vector.setpoints, **look)
        low, high = final.get_ylim()
        reach = (high - low) / 2  # a limit that is further away would flatten the profiles
        for side in vector.limits:
            if np.any((side > low - reach) & (side < high + reach)):
                final.plot(positions, side, **used.setdefault("limit", LOOKS["limit"]))
        final.set(xlim=(1, len(positions)), xlabel="position", ylabel=vector.label)
        spread.set(xlim=(0, profiles.duration), ylim=(0, None), ylabel="root mean square")
        spread.set_xlabel(profiles.time_label)
    figure.align_ylabels()
    add_legend(figure, [*profiles.controllers, *used.items()])


def draw_maps(profiles: Profiles, figure: "Figure") -> None:
    """A row for each vector, and a column for each controller."""
    shape = len(profiles.vectors), len(profiles.controllers)
    grid = figure.subplots(*shape, squeeze=False, sharex=True, sharey="row")
    for row, vector in zip(grid, profiles.vectors, strict=True):
        # The middle controller sets the scale, so that a wild one does not wash the others out.
        reaches = [np.nanmax(np.abs(course.departures)) for course in vector.courses]
        reach = float(np.median(reaches)) or 1.0
        for axes, course in zip(row, vector.courses, strict=True):
            extent = (0, course.time[-1] + profiles.sample, 0.5, len(course.final) + 0.5)
            image = axes.imshow(
                course.departures.T, cmap="RdBu_r", vmin=-reach, vmax=reach, extent=extent,
                origin="lower", aspect="auto", interpolation="antialiased",
            )  # fmt: skip
            axes.set_xlim(0, profiles.duration)
            axes.grid(False)
        row[0].set_ylabel("position")
        figure.colorbar(image, ax=row, label=vector.label, extend="both", pad=0.015)
    for top, bottom, (title, _) in zip(grid[0], grid[-1], profiles.controllers, strict=True):
        top.set_title(label(title))
        bottom.set_xlabel(profiles.time_label)

"""A cycle's targets, on the feasible regions at its two ends."""

from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..plot import INK, LIMIT, Entries, add_legend, label
from . import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHADES = ("#6B4C9A", "#E69F00")
_MOST_ARROWS = 8


class Cycle(NamedTuple):
    """Targets and limits over the inputs and then the outputs, in engineering units."""

    names: list[str]
    units: list[str]
    gains: Array
    lower: Array
    upper: Array
    targets: Array
    """A row for each change of the target, up to the end of the cycle."""
    ends: Array
    """The two targets at the ends of the last swings."""
    leader: int
    """The input that swings most."""
    plane: list[int]


def draw_region(cycle: Cycle, ink: str, figure: "Figure") -> None:
    """The targets have the colour `ink`."""
    from matplotlib.patches import Patch

    axes, (x, y) = figure.subplots(), cycle.plane
    spans = [_span(cycle, position) for position in cycle.plane]
    entries: Entries = []
    for end, shade, words in zip(cycle.ends, _SHADES, ("low", "high"), strict=True):
        _feasible(axes, cycle, end, spans, shade)
        axes.plot(end[x], end[y], "o", color=shade, markersize=10, markeredgecolor=INK, zorder=5)
        meaning = f"feasible when {cycle.names[cycle.leader]} is sent {words}"
        entries.append((meaning, Patch(color=shade, alpha=0.5)))
    for position, line in ((x, axes.axvline), (y, axes.axhline)):
        for limit in (cycle.lower[position], cycle.upper[position]):
            if np.isfinite(limit):
                line(limit, color=LIMIT, linewidth=0.9)

    path = cycle.targets[:, cycle.plane]
    axes.plot(*path.T, ".", color=ink, zorder=6)
    for start, stop in pairwise(path[: _MOST_ARROWS + 1]):
        arrow = {"arrowstyle": "-|>", "color": ink, "connectionstyle": "arc3,rad=0.12"}
        axes.annotate("", stop, start, arrowprops={**arrow, "shrinkA": 6, "shrinkB": 6})
    axes.set(xlim=spans[0], ylim=spans[1])
    axes.set_xlabel(label(cycle.names[x], cycle.units[x], 60))
    axes.set_ylabel(label(cycle.names[y], cycle.units[y], 50))
    entries += [
        ("targets, and their first steps", {"color": ink, "marker": "."}),
        ("limit", {"color": LIMIT, "linewidth": 0.9}),
    ]
    add_legend(figure, entries)


def _span(cycle: Cycle, position: int) -> tuple[float, float]:
    """The targets, with the limits that are not far from them."""
    values = cycle.targets[:, position]
    limits = np.array([cycle.lower[position], cycle.upper[position]])
    width = np.ptp(values)
    near = np.isfinite(limits) & ((np.abs(limits - values.mean()) < 5 * width) | (width == 0))
    shown = np.concatenate([values, limits[near]])
    margin = 0.15 * (np.ptp(shown) or 1.0)
    return shown.min() - margin, shown.max() + margin


def _feasible(
    axes: "Axes", cycle: Cycle, target: Array, spans: list[tuple[float, float]], shade: str
) -> None:
    """The steady states that the model allows at this target's bias, the other inputs held."""
    m = cycle.gains.shape[1]
    slopes = np.vstack([np.eye(m), cycle.gains])[:, cycle.plane[: min(m, 2)]]
    grid = np.meshgrid(*(np.linspace(*span, 300) for span in spans[: slopes.shape[1]]))
    steps = np.stack(grid, axis=-1) - target[cycle.plane[: slopes.shape[1]]]
    room = np.ones(steps.shape[:-1])
    for slope, value, lower, upper in zip(slopes, target, cycle.lower, cycle.upper, strict=True):
        if slope.any():
            values = value + steps @ slope
            room = np.minimum(
                room, np.minimum(values - lower, upper - values) / np.abs(slope).sum()
            )
    if m > 1:
        axes.contourf(*grid, room, levels=[0, 2], colors=[shade], alpha=0.3)
        return
    # With one input the steady states are a line, and the feasible ones a part of it.
    line = target[cycle.plane[1]] + steps[:, 0] * slopes[cycle.plane[1], 0]
    axes.plot(grid[0], line, color=shade, linewidth=1.0, linestyle="--")
    axes.plot(grid[0], np.where(room >= 0, line, np.nan), color=shade, linewidth=5, alpha=0.5)

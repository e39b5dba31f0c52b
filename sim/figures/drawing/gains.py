"""A matrix of gains, with frames and dots on its blocks."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...results.findings import number
from ..plot import FAINT, INK, Entries, add_legend
from . import Array, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Neither red nor blue, which stand for the signs.
_FRAMES = ("#000000", "#009E73", "#E69F00", "#6B4C9A")
_MOST_NUMBERED, _LONGEST_NAME = 12, 24


class Gains(NamedTuple):
    """Blocks are in order, the worst first. `cell` is in inches."""

    outputs: list[str]
    inputs: list[str]
    gains: Array
    entries: Indices
    """For each block, the positions of its four gains in the flattened matrix."""
    relative_gains: Array
    cell: float


def draw_gains(matrix: Gains, figure: "Figure") -> None:
    """The worst blocks are framed, and the gains of all others dotted."""
    axes, gains, cell = figure.subplots(), matrix.gains, matrix.cell
    shown = np.ma.masked_equal(gains, 0.0)
    image = axes.imshow(shown, cmap="coolwarm", vmin=-1, vmax=1, aspect="auto", alpha=0.55)
    figure.colorbar(image, label="scaled gain", ticks=[-1, 0, 1], fraction=0.04, pad=0.02)
    axes.grid(False)
    axes.spines[:].set(visible=True, color=FAINT)
    for axis, names in ((axes.xaxis, matrix.inputs), (axes.yaxis, matrix.outputs)):
        short = [n if len(n) <= _LONGEST_NAME else f"{n[: _LONGEST_NAME - 1]}…" for n in names]
        axis.set_ticks(range(len(names)), short, fontsize=min(9.5, max(50 * cell, 6.5)))
    is_crowded = max(map(len, matrix.inputs)) * 0.08 > 4.4 / len(matrix.inputs)
    axes.tick_params(length=0)
    axes.tick_params("x", labelrotation=90 * is_crowded)
    is_numbered = max(gains.shape) <= _MOST_NUMBERED
    for i, j in np.argwhere(gains * is_numbered):
        axes.text(j, i, number(round(gains[i, j], 3), 3), ha="center", va="center", color=INK)

    worst, rest = np.split(matrix.entries, [len(_FRAMES)])
    entries: Entries = []
    for k, block in enumerate(worst):
        half = 0.47 - 0.05 * k  # so that frames on one cell all show
        rows, columns = np.divmod(block, gains.shape[1])
        _frame(axes, rows, columns, half, _FRAMES[k])
        text = f"relative gain {number(matrix.relative_gains[k], 3)}"
        entries.append((text, {"color": _FRAMES[k]}))
    if len(rest):
        counts = np.bincount(rest.ravel(), minlength=gains.size)
        i, j = np.divmod(np.flatnonzero(counts), gains.shape[1])
        areas = min(30 * cell, 7) ** 2 * np.maximum(counts[counts > 0] / counts.max(), 0.1)
        axes.scatter(j, i + 0.25 * is_numbered, areas, INK, linewidths=0)
        dot = {"color": INK, "marker": "o", "markersize": 4, "linestyle": ""}
        entries.append((f"gains of {len(rest)} more", dot))
    add_legend(figure, entries)


def _frame(axes: "Axes", rows: Indices, columns: Indices, half: float, shade: str) -> None:
    from matplotlib.patches import Rectangle

    corner = columns.min() - half, rows.min() - half
    width, height = np.ptp(columns) + 2 * half, np.ptp(rows) + 2 * half
    axes.add_patch(Rectangle(corner, width, height, fill=False, color=shade, lw=0.7, ls=":"))
    for i, j in zip(rows, columns, strict=True):
        box = Rectangle((j - half, i - half), 2 * half, 2 * half, fill=False)
        axes.add_patch(box).set(color=shade, linewidth=1.8, zorder=3)

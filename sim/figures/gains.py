"""The scaled gain matrix, with its near-collinear blocks marked."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.findings import number
from ..review.topic import GainMatrix
from .plot import FAINT, INK, Plot, add_legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Neither red nor blue, which stand for the signs.
_FRAMES = ("#000000", "#009E73", "#E69F00", "#6B4C9A")
_MOST_NAMES, _MOST_NUMBERED, _LONGEST_NAME = 80, 12, 24


def gain_plot(matrix: GainMatrix) -> Plot:
    """A cell for each gain. The worst blocks are framed, and the gains of all others dotted."""
    whole, matrix = matrix.gains.shape, _with_room_for_names(matrix)
    rows, columns = matrix.gains.shape
    caption = (
        "Each gain is scaled by its input's range, and by the largest effect on its output. An "
        "integrating output shows its ramp rates. A frame joins the four gains of a block, and "
        "a larger dot stands for more blocks."
    )
    title = "Near-collinear gains"
    if (rows, columns) != whole:
        title += f": the {rows} x {columns} of {whole[0]} x {whole[1]} with the worst blocks"
    cell = max(min(0.7, 7.5 / columns, 7.5 / rows), 0.14)
    size = max(columns * cell + 2.6, 7.0), rows * cell + 2.4
    return Plot("gains", title, caption, size, partial(_draw, matrix, cell))


def _with_room_for_names(matrix: GainMatrix) -> GainMatrix:
    """The outputs and the inputs of the worst blocks, if there are too many to name."""
    blocks, kept = matrix.blocks, []
    for members, count in zip((blocks.rows, blocks.columns), matrix.gains.shape, strict=True):
        signals, first = np.unique(np.append(members, np.arange(count)), return_index=True)
        kept.append(np.sort(signals[np.argsort(first)[:_MOST_NAMES]]))
    rows, columns = kept
    is_kept = np.isin(blocks.rows, rows) & np.isin(blocks.columns, columns)
    blocks = blocks[np.flatnonzero(is_kept.all(axis=1))]
    return GainMatrix(
        matrix.rows[rows],
        [matrix.outputs[i] for i in rows],
        [matrix.inputs[j] for j in columns],
        matrix.gains[np.ix_(rows, columns)],
        replace(
            blocks,
            rows=rows.searchsorted(blocks.rows),
            columns=columns.searchsorted(blocks.columns),
        ),
    )


def _draw(matrix: GainMatrix, cell: float, figure: "Figure") -> None:
    from matplotlib.patches import Rectangle

    axes, gains, blocks = figure.subplots(), matrix.gains, matrix.blocks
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

    entries: list[tuple[str, Any]] = []
    worst = blocks[: len(_FRAMES)]
    for k, (rows, columns) in enumerate(zip(worst.rows, worst.columns, strict=True)):
        shade, half = _FRAMES[k], 0.47 - 0.05 * k  # so that frames on one cell all show
        (top, bottom), (left, right) = sorted(rows), sorted(columns)
        corner = left - half, top - half
        width, height = right - left + 2 * half, bottom - top + 2 * half
        axes.add_patch(Rectangle(corner, width, height, fill=False, color=shade, lw=0.7, ls=":"))
        for i in rows:
            for j in columns:
                box = Rectangle((j - half, i - half), 2 * half, 2 * half, fill=False)
                axes.add_patch(box).set(color=shade, linewidth=1.8, zorder=3)
        entries.append((f"relative gain {number(worst.relative_gains[k], 3)}", {"color": shade}))
    if len(rest := blocks[len(worst) :]):
        counts = np.bincount(rest.entries(gains.shape[1]).ravel(), minlength=gains.size)
        i, j = np.divmod(np.flatnonzero(counts), gains.shape[1])
        areas = min(30 * cell, 7) ** 2 * np.maximum(counts[counts > 0] / counts.max(), 0.1)
        axes.scatter(j, i + 0.25 * is_numbered, areas, INK, linewidths=0)
        dot = {"color": INK, "marker": "o", "markersize": 4, "linestyle": ""}
        entries.append((f"gains of {len(rest)} more", dot))
    add_legend(figure, entries)

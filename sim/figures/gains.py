"""The scaled gain matrix, with its near-collinear blocks marked."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..review.topic import GainMatrix
from .drawing.gains import Gains, draw_gains
from .plot import Plot

_MOST_NAMES = 80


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
    blocks = matrix.blocks.entries(columns), matrix.blocks.relative_gains
    gains = Gains(matrix.outputs, matrix.inputs, matrix.gains, *blocks, cell)
    return Plot("gains", title, caption, size, partial(draw_gains, gains))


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

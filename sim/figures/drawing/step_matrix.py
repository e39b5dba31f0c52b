"""A matrix of step responses: a row for each output, and a column for each source.

All cells share one Axes, in which a cell is one unit square. An Axes each would take seconds.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...results.findings import number
from ..plot import FAINT, add_legend, label
from . import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Named = tuple[str, str]
"""A signal's name and its unit."""

# In inches: around all cells, within each, and of text.
_RIGHT, _BOTTOM = 0.15, 0.7
_SIDE, _PAD = 0.07, 0.05
_LETTER, _LINE = 0.085, 0.17
_PANEL = "#f4f5f7"


@dataclass(frozen=True)
class Cell:
    """Curves by their kind, and a band as its lower and upper edge, on a scale of their own."""

    time: Array
    curves: Mapping[str, Array]
    note: str
    band: Array | None = None


@dataclass(frozen=True)
class StepMatrix:
    """`cells` are by row and column, and lack the channels with no effect.

    `looks` are by kind of curve. The band has the colour of the first.
    """

    outputs: Sequence[Named]
    sources: Sequence[Named]
    cells: Mapping[tuple[int, int], Cell]
    looks: Mapping[str, dict[str, Any]]
    time_unit: str
    remark: str = ""
    band: str = ""


def matrix_size(rows: int, columns: int) -> tuple[float, float]:
    """The figure's, in inches. Few cells get more room each."""
    width = max(np.clip(8.8 / columns, 1.15, 2.6) * columns, 4.6)
    height = np.clip(4.5 / rows, 0.8 if columns > 4 else 0.65, 1.8) * rows
    return float(width + 1.5), float(height + 1.7)


def draw_step_matrix(matrix: StepMatrix, figure: "Figure") -> None:
    """Fill a figure of `matrix_size`."""
    width, height = figure.get_size_inches()
    figure.set_layout_engine(None)
    title = figure.texts[0]
    title.set_y(1 - 0.08 / height)
    top = 0.13 + 0.2 * _lines([title.get_text()])
    remark = label(matrix.remark, width=int(width / 0.068))
    figure.text(0.01, 1 - top / height, remark, va="top", fontsize=9, color="#555555")
    grid = _Grid(figure, matrix, top + 0.09 + _LINE * len(remark.splitlines()))
    grid.name_signals()
    grid.draw_panels()
    grid.draw_cells()
    shade = {"color": grid.shade, "alpha": 0.2, "linewidth": 8}
    add_legend(figure, [*matrix.looks.items(), *[(matrix.band, shade)] * bool(matrix.band)])


def _lines(texts: Iterable[str]) -> int:
    return max((text.count("\n") + 1 for text in texts), default=1)


class _Grid:
    """The cells fill what the names leave. `across` and `down` are the cells in an inch."""

    def __init__(self, figure: "Figure", matrix: StepMatrix, top: float) -> None:
        width, height = figure.get_size_inches()
        self.matrix, self.shade = matrix, next(iter(matrix.looks.values()))["color"]
        self.outputs = [label(*named, 18) for named in matrix.outputs]
        letters = max(len(line) for text in self.outputs for line in text.splitlines() or [""])
        left = 0.25 + _LETTER * letters
        self.across = len(matrix.sources) / (width - left - _RIGHT)
        self.sources = [label(*named, int(1 / self.across / _LETTER)) for named in matrix.sources]
        top += _LINE * _lines(self.sources)
        self.down = len(matrix.outputs) / (height - top - _BOTTOM)
        self.axes = figure.add_subplot(xlim=(0, len(self.sources)), ylim=(len(self.outputs), 0))
        self.axes.set_axis_off()
        figure.subplots_adjust(left / width, _BOTTOM / height, 1 - _RIGHT / width, 1 - top / height)

        fitting = int(1 / self.across / (0.8 * _LETTER))
        self.notes = {
            place: label(cell.note, width=fitting) for place, cell in matrix.cells.items()
        }
        self.note_room = 0.06 + 0.8 * _LINE * _lines(self.notes.values())
        ends = {i: cell.time[-1] for (i, _), cell in matrix.cells.items()}
        self.ends = [ends.get(i, max(ends.values(), default=1.0)) for i in range(len(self.outputs))]
        self.has_own_times = len(set(self.ends)) > 1

    def x(self, column: int, share: Array) -> Array:
        side = _SIDE * self.across
        return np.asarray(column + side + share * (1 - 2 * side))

    def edges(self, row: int) -> tuple[float, float]:
        """The top and the bottom of a row's panels."""
        return row + self.note_room * self.down, row + 1 - _LINE * self.down * self.has_own_times

    def name_signals(self) -> None:
        for i, text in enumerate(self.outputs):
            place = -_PAD * self.across, sum(self.edges(i)) / 2
            self.axes.text(*place, text, ha="right", va="center")
        for j, text in enumerate(self.sources):
            self.axes.text(j + 0.5, -_PAD * self.down, text, ha="center", va="bottom")
        below = len(self.ends) + (0.03 + _LINE * (not self.has_own_times)) * self.down
        time = label("time", self.matrix.time_unit)
        self.axes.text(len(self.matrix.sources) / 2, below, time, ha="center", va="top")

    def draw_panels(self) -> None:
        """Times stand under the last row, or under each if they differ."""
        from matplotlib.collections import LineCollection, PolyCollection
        from matplotlib.ticker import MaxNLocator

        panels, rules = [], []
        locator = MaxNLocator(max(int(2.2 / self.across), 3), steps=[1, 2, 5, 10])
        for i, end in enumerate(self.ends):
            top, bottom = self.edges(i)
            ticks = np.array([t for t in locator.tick_values(0, end) if t < 0.92 * end])
            for j in range(len(self.matrix.sources)):
                left, right = self.x(j, np.array([0, 1]))
                panels.append([(left, top), (right, top), (right, bottom), (left, bottom)])
                for tick, x in zip(ticks, self.x(j, ticks / end), strict=True):
                    rules.append([(x, top), (x, bottom)])
                    if self.has_own_times or i == len(self.ends) - 1:
                        y = bottom + 0.03 * self.down
                        self.axes.text(x, y, number(tick), ha="center", va="top", fontsize=8)
        self.axes.add_collection(PolyCollection(panels, color=_PANEL, linewidth=0))
        self.axes.add_collection(LineCollection(rules, color="white", linewidth=1))

    def draw_cells(self) -> None:
        from matplotlib.collections import LineCollection, PolyCollection

        zeros, bands = [], []
        lines: dict[str, list[Array]] = {kind: [] for kind in self.matrix.looks}
        for (i, j), cell in self.matrix.cells.items():
            x = self.x(j, cell.time / cell.time[-1])
            edges = [] if cell.band is None else list(cell.band)
            zero, *ys = self._heights(i, np.array([0 * x, *cell.curves.values(), *edges]))
            zeros.append(np.column_stack([x, zero])[[0, -1]])
            for kind, y in zip(cell.curves, ys, strict=False):
                lines[kind].append(np.column_stack([x, y]))
            if cell.band is not None:
                bands.append(np.column_stack([np.r_[x, x[::-1]], np.r_[ys[-2], ys[-1][::-1]]]))
            y = self.edges(i)[0] - 0.01 * self.down
            self.axes.text(j + 0.5, y, self.notes[i, j], ha="center", va="bottom", fontsize=8)
        self.axes.add_collection(LineCollection(zeros, color=FAINT, linewidth=0.7))
        self.axes.add_collection(PolyCollection(bands, color=self.shade, alpha=0.2, linewidth=0))
        for kind, look in self.matrix.looks.items():
            self.axes.add_collection(LineCollection(lines[kind], **look))

    def _heights(self, row: int, values: Array) -> Array:
        """The values, stretched to fill a panel."""
        top, bottom = np.add(self.edges(row), [_PAD * self.down, -_PAD * self.down])
        shares = (values - values.min()) / (np.ptp(values) or 1.0)
        return np.asarray(bottom + shares * (top - bottom))

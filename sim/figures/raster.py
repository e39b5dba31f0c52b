"""A finished figure as a PNG, sooner than by `savefig`.

matplotlib works out ticks and the places of labels anew whenever it measures or draws an axis, some
thirty times a figure. An image is never zoomed, so here that is done once.
"""

import io
from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator
from matplotlib.transforms import offset_copy
from PIL import Image

_DPI = 150
_COMPRESSION = 3  # of 9. The usual 6 takes twice as long


def settle(figure: Figure) -> None:
    """Fix the ticks, and the places of absent labels and titles. It cannot be zoomed afterwards."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            _fix_ticks(axis)
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
        if not (axes.get_title("left") or axes.get_title() or axes.get_title("right")):
            axes.set_title("", y=1.0)


def png_of(figure: Figure) -> bytes:
    """Lay the figure out once, and draw it once."""
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(_DPI)
    if (engine := figure.get_layout_engine()) is not None:
        for column in _labelled_columns(figure):
            _pin_ylabels(figure, column)
        engine.execute(figure)
        figure.set_layout_engine("none")
    canvas.draw()  # type: ignore[no-untyped-call]
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
    image = io.BytesIO()
    pixels.convert("RGB").save(image, "png", compress_level=_COMPRESSION, dpi=(_DPI, _DPI))
    return image.getvalue()


def _labelled_columns(figure: Figure) -> list[list[Axes]]:
    """The axes with a label on their left, by the column of the grid in which they start."""
    columns = defaultdict(list)
    for axes in figure.axes:
        place = axes.get_subplotspec()
        if place and axes.get_ylabel() and str(axes.yaxis.get_label_position()) == "left":
            columns[place.get_gridspec(), place.colspan.start].append(axes)
    return list(columns.values())


def _fix_ticks(axis: Axis) -> None:
    """Keep those in view, with their texts. An axis that shows a common factor stays as it is."""
    formatter = axis.get_major_formatter()
    if not isinstance(axis.get_minor_locator(), FixedLocator):
        axis.set_minor_locator(FixedLocator(_in_view(axis, axis.get_minorticklocs().tolist())))
    if isinstance(axis.get_major_locator(), FixedLocator):
        return
    places = axis.get_majorticklocs().tolist()
    texts = dict(zip(places, formatter.format_ticks(places), strict=True))
    if not formatter.get_offset():
        axis.set_major_locator(FixedLocator(shown := _in_view(axis, places)))
        axis.set_major_formatter(FixedFormatter([texts[place] for place in shown]))


def _in_view(axis: Axis, places: list[float]) -> list[float]:
    scaled = axis.get_transform().transform
    (low, high), at = np.sort(scaled(axis.get_view_interval())), scaled(np.array(places, float))
    slack = 1e-10 * (high - low)
    return [p for p, x in zip(places, at, strict=True) if low - slack <= x <= high + slack]


def _pin_ylabels(figure: Figure, column: list[Axes]) -> None:
    """Line them up, clear of the widest tick label."""
    widest = 0.0
    for axes in column:
        for text in axes.get_yticklabels(which="both"):
            if text.get_text():
                widest = max(widest, axes.bbox.x0 - text.get_window_extent().x0)
    for axes in column:
        points = 72 * widest / figure.dpi + axes.yaxis.labelpad
        axes.yaxis.set_label_coords(
            0, 0.5, offset_copy(axes.transAxes, figure, -points, 0, "points")
        )

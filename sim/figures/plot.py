"""A figure that is drawn when it is wanted, and the look that all figures share."""

import textwrap
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from .fonts import lend_fonts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
Entries = list[tuple[str, Any]]
"""Those of a legend: a text, and an artist or the style of a line."""

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#8C6D31")
INK, LIMIT, FAINT = "#222222", "#B2182B", "#999999"

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#666666",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#ebebeb",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.usetex": False,
    "agg.path.chunksize": 10_000,
}


def _style() -> AbstractContextManager[None]:
    """The user's fonts stay. Their colours do not, since ours are made for white."""
    from matplotlib import rc_context, rcParamsDefault

    colours = {key: rcParamsDefault[key] for key in rcParamsDefault if "color" in key}
    return rc_context(colours | _STYLE)


def colour(number: int) -> str:
    """The colour of the controller with this place in the scenario."""
    return _COLOURS[number % len(_COLOURS)]


def label(name: str, unit: str = "", width: int = 24) -> str:
    """An axis label that fits its axis."""
    text = f"{name} ({unit})" if unit else name
    return textwrap.fill(text, width, max_lines=3, placeholder="…")


def add_legend(figure: "Figure", entries: Sequence[tuple[str, Any]]) -> None:
    """One legend under the figure."""
    from matplotlib.lines import Line2D

    texts = [label(text, width=36) for text, _ in entries]
    handles = [Line2D([], [], **look) if isinstance(look, dict) else look for _, look in entries]
    widest = max(len(line) for text in texts for line in text.splitlines() or [""])
    fitting = max(int(figure.get_figwidth() / (0.075 * widest + 0.55)), 1)
    rows = -(-len(texts) // fitting)
    legend = figure.legend(
        handles, [" "] * len(texts), loc="outside lower center", ncols=-(-len(texts) // rows)
    )
    for shown, text in zip(legend.get_texts(), texts, strict=True):
        shown.set_text(text)  # given directly, a name that starts with _ could be left out


@dataclass(frozen=True)
class Deferred(Generic[T]):
    """A drawing whose data are worked out only when it is drawn, or sent to another process."""

    draw: Callable[[T, "Figure"], None]
    data: Callable[[], T]

    def __call__(self, figure: "Figure") -> None:
        self.draw(self.data(), figure)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (self.draw, self.data())


@dataclass(frozen=True)
class Plot:
    """`draw` fills an empty figure of `size` inches. `name` is safe in a file name."""

    name: str
    title: str
    caption: str
    size: tuple[float, float]
    draw: Callable[["Figure"], None]
    lacking: set[str] = field(default_factory=set, init=False, compare=False)
    """The letters that no installed font has, once it is drawn."""

    @property
    def file_name(self) -> str:
        """The name of its image."""
        return f"{self.name}.png"

    def figure(self, make: Callable[..., "Figure"] | None = None) -> "Figure":
        """Draw it. `make` may be `pyplot.figure`, for a figure that pyplot can show."""
        figure = self._drawn(make)
        self._make_texts_plain(figure)
        return figure

    def _drawn(self, make: Callable[..., "Figure"] | None) -> "Figure":
        from matplotlib.figure import Figure

        # A notebook's first figure turns interactive mode on, and leaving the style would undo it.
        figure = (make or Figure)(figsize=self.size, layout="constrained", facecolor="white")
        with _style():
            title = textwrap.fill(self.title, int(9 * self.size[0]), max_lines=2, placeholder="…")
            figure.suptitle(title, x=0.01, ha="left", fontsize=12, fontweight="bold")
            self.draw(figure)
        return figure

    def _make_texts_plain(self, figure: "Figure") -> None:
        from matplotlib.text import Text

        with _style():
            found = figure.findobj(Text)  # makes the ticks now, in this style
        # Users' names are text, whatever dollar signs they hold. Only a log axis writes formulas.
        formulas = {
            id(tick)
            for axes in figure.axes
            for axis in (axes.xaxis, axes.yaxis)
            if axis.get_scale() != "linear"
            for tick in axis.get_ticklabels(which="both")
        }
        texts = [t for t in found if t.get_text() and id(t) not in formulas]
        for text in texts:
            text.set_parse_math(False)
        self.lacking.update(lend_fonts(texts))

    @cached_property
    def png(self) -> bytes:
        """The image, sharp enough for a slide."""
        from .raster import png_of, settle

        with _style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            settle(figure := self._drawn(None))
            self._make_texts_plain(figure)
            return png_of(figure)

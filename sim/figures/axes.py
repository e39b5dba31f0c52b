"""What the figures of a study share."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...plants.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDE = 50  # a range this many times the typical value hides the typical values


def grid_size(count: int, columns: int) -> tuple[int, int]:
    """The rows and the columns of an even grid that is at most `columns` wide."""
    rows = math.ceil(count / columns)
    return rows, math.ceil(count / rows)


def panels(figure: "Figure", count: int, columns: int) -> list["Axes"]:
    """That many axes, in reading order."""
    grid = figure.add_gridspec(*grid_size(count, columns), wspace=0.07, hspace=0.07)
    return [figure.add_subplot(grid[place]) for place in range(count)]


class Scale:
    """An axis for a metric: logarithmic if its range is wide, with infinity pinned to the edge."""

    def __init__(self, values: ArrayLike, wide: float = _WIDE) -> None:
        given = np.asarray(values, dtype=float).ravel()
        finite = given[np.isfinite(given)] if np.isfinite(given).any() else np.array([0.0, 1.0])
        low, high, positive = finite.min(), finite.max(), finite[finite > 0]
        self._has_infinity, self._kind = bool(np.isposinf(given).any()), dict[str, Any]()
        typical = np.quantile(positive, 0.25) if len(positive) else math.inf
        if low >= 0 and high > wide * typical:
            self._kind = {"value": "log"}
            self._limits = low / 1.5, high * (high / typical) ** 0.06
            if low < typical / _WIDE:
                linear = 10.0 ** math.floor(math.log10(typical))
                self._kind = {"value": "symlog", "linthresh": linear}
                self._limits = -0.2 * linear, self._limits[1]
            self.edge = high * (high / typical) ** 0.15
        else:
            span = max(high - low, 0.02 * abs(high)) or 1.0
            middle = (low + high) / 2
            self._limits = middle - 0.56 * span, middle + 0.56 * span
            self.edge = middle + 0.66 * span

    def place(self, values: ArrayLike) -> Array:
        """Where values are drawn."""
        return np.asarray(np.minimum(np.asarray(values, dtype=float), self.edge))

    def apply(self, axes: "Axes", axis: str) -> None:
        """Make it the x or the y axis."""
        if self._kind:
            getattr(axes, f"set_{axis}scale")(**self._kind)
        else:
            axes.locator_params(axis=axis, nbins=5)  # type: ignore[arg-type]
        low, high = self._limits
        getattr(axes, f"set_{axis}lim")(low, self.edge if self._has_infinity else high)
        if self._has_infinity:
            ticks = getattr(axes, f"get_{axis}ticks")()
            getattr(axes, f"set_{axis}ticks")([tick for tick in ticks if low <= tick <= high])
            corner, offset = ((1, 0), (0, -11)) if axis == "x" else ((0, 1), (-12, 0))
            axes.annotate(
                "∞", corner, offset, xycoords="axes fraction", textcoords="offset points",
                ha="center", va="center", fontsize=12,
            )  # fmt: skip

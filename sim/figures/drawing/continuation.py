"""A continuation's path, and the residuals of the sweeps after it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..plot import FAINT, INK, add_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FLOOR = 1e-16  # a residual of exactly zero has no place on a logarithmic axis


class Point(NamedTuple):
    """An accepted point. `predicted_residual` is that after the Euler step."""

    s: float
    norm: float
    residual: float
    predicted_residual: float


def draw_continuation(
    path: Sequence[Point], of_sweeps: Sequence[float], shade: str, figure: "Figure"
) -> None:
    """Three panels. `of_sweeps` has the residual of each sweep."""
    norms, residuals, sweeps = figure.subplots(1, 3)
    norms.plot([p.s for p in path], [p.norm for p in path], "+-", color=shade, mec=INK, ms=8)
    norms.set(title="Norm of X", xlabel="s")
    _draw_residuals(residuals, path, shade)
    _draw_sweeps(sweeps, of_sweeps, shade)
    add_legend(
        figure,
        [
            ("accepted point", {"color": shade, "marker": "+", "mec": INK, "ms": 8}),
            ("after the Euler step", {"color": FAINT, "marker": "o", "ms": 4, "linestyle": ":"}),
        ],
    )


def _draw_residuals(axes: "Axes", path: Sequence[Point], shade: str) -> None:
    s, accepted = [p.s for p in path], [max(p.residual, _FLOOR) for p in path]
    predicted = [max(p.predicted_residual, _FLOOR) for p in path]
    axes.vlines(s[1:], accepted[1:], predicted[1:], color=FAINT, linestyle=":")
    axes.plot(s[1:], predicted[1:], "o", color=FAINT, ms=4)
    axes.plot(s, accepted, "+-", color=shade, mec=INK, ms=8)
    axes.set(title="Residual of the Riccati equation", xlabel="s", yscale="log")


def _draw_sweeps(axes: "Axes", sweeps: Sequence[float], shade: str) -> None:
    from matplotlib.ticker import MaxNLocator

    residuals = [max(residual, _FLOOR) for residual in sweeps]
    axes.plot(range(1, len(sweeps) + 1), residuals, ".-", color=shade)
    axes.set(title="Residual of the projection equations", xlabel="sweep", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

"""The figures of a result. A new kind is one file, and one line here."""

from ..results.result import Result
from .plot import Plot
from .region import region_plots
from .trends import trend_plots

_KINDS = (
    trend_plots,
    region_plots,
)


def plots_of(result: Result) -> list[Plot]:
    """All that apply to this result, the most telling first."""
    return [plot for kind in _KINDS for plot in kind(result)]

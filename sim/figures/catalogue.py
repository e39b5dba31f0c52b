"""The figures of a result. A new kind is one file, and one line here."""

from ..results.result import Result
from .margins import margin_plots
from .plans import plan_plots
from .plot import Plot
from .profiles import profile_plots
from .region import region_plots
from .trends import trend_plots

_KINDS = (
    trend_plots,
    profile_plots,
    region_plots,
    margin_plots,
    plan_plots,
)


def plots_of(result: Result) -> list[Plot]:
    """All that apply to this result, the most telling first."""
    return [plot for kind in _KINDS for plot in kind(result)]

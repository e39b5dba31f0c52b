"""The figures of a result or a study. A new kind is one file, and one line here."""

from typing import TYPE_CHECKING

from ...plants.settings import unknown
from ..results.result import Result
from ..study.study import Study
from .bands import band_plots
from .margins import margin_plots
from .model import model_plots
from .plans import plan_plots
from .plot import Plot
from .profiles import profile_plots
from .region import region_plots
from .spread import spread_plots
from .sweep import sweep_plots
from .trends import trend_plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = (
    trend_plots,
    profile_plots,
    region_plots,
    margin_plots,
    plan_plots,
    model_plots,
)


def plots_of(result: Result) -> list[Plot]:
    """All that apply to this result, the most telling first."""
    return [plot for kind in _KINDS for plot in kind(result)]


def study_plots(study: Study) -> list[Plot]:
    """All that apply to this study, the most telling first."""
    return list(sweep_plots(study)) if study.swept else [*spread_plots(study), *band_plots(study)]


def show(plots: list[Plot], name: str | None) -> "Figure":
    """Draw the one with this name, or else the first, with pyplot."""
    from matplotlib import pyplot

    named = {plot.name: plot for plot in plots}
    if name is not None and name not in named:
        raise ValueError(unknown("figure", name, named))
    return named[name or plots[0].name].figure(pyplot.figure)

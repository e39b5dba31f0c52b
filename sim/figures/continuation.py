"""How the continuation designed a reduced-order estimator."""

from functools import partial

from ...controllers.estimators.projection import PathPoint
from ..review.topic import DesignPath
from .drawing.continuation import Point, draw_continuation
from .plot import Plot, colour


def continuation_plot(design: DesignPath) -> Plot:
    """Figures 1 and 2 of Lin, Wang and Han (1995) for the first sweep, and the sweeps after it."""
    path = _first_path(design)
    start = "a restart's" if path[0].restart else "the Kalman filter's"
    steps = (
        "Where an Euler step leaves a residual above the tolerance, Newton steps lower it."
        if any(point.newton_steps for point in path)
        else "Each Euler step ended within the tolerance, and was accepted with no Newton step."
    )
    caption = (
        f"Left and middle: the path of the error covariance X, from {start} at s = 0 to the first "
        f"projection's at s = 1. {steps} Right: each later sweep improves the projection, and "
        "follows a short path to its X."
    )
    points = [Point(p.s, p.norm, p.residual, p.predicted_residual) for p in path]
    residuals = [sweep.residual for sweep in design.sweeps]
    title = f"The continuation's path: {design.controller}"
    draw = partial(draw_continuation, points, residuals, colour(design.place))
    return Plot(f"continuation-{design.place + 1}", title, caption, (9.5, 3.6), draw)


def _first_path(design: DesignPath) -> list[PathPoint]:
    """The first sweep's path, without those that it gave up."""
    points = design.sweeps[0].path
    return [point for point in points if point.restart == points[-1].restart]

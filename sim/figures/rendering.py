"""Make the images of several plots at once, on all cores."""

from collections.abc import Sequence
from functools import partial
from importlib import import_module

from .. import forking
from ..results.progress import Progress
from .plot import Plot


def render_all(plots: Sequence[Plot], progress: Progress | None = None) -> None:
    """Give each plot its `png`, unless it has it."""
    waiting = [plot for plot in plots if "png" not in vars(plot)]
    waiting.sort(key=lambda plot: -plot.size[0] * plot.size[1])  # so that all cores end together
    workers = min(forking.cores(), len(waiting)) - 1
    if workers > 0:
        import_module(".raster", __package__)  # with matplotlib: once, and not in each worker
    with forking.started([partial(_image, plot) for plot in waiting], workers) as batch:
        images = batch.results(lambda done: progress(done, len(waiting)) if progress else None)
    for plot, (png, lacking) in zip(waiting, images, strict=True):
        vars(plot)["png"] = png
        plot.lacking.update(lacking)


def _image(plot: Plot, tick: forking.Tick) -> tuple[bytes, set[str]]:
    png = plot.png
    tick()
    return png, plot.lacking

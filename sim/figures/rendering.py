"""Make the images of several plots at once, on all cores."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from .. import forking
from ..results.progress import Progress
from ..standby import Standby, standing_by
from .plot import Plot, add_legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Image = tuple[bytes, set[str]]
"""A PNG, and the letters that no font has."""


def drawers() -> AbstractContextManager[Standby | None]:
    """Workers that import matplotlib and load its fonts now, while there is nothing to draw."""
    return standing_by(lambda: Plot("", "title", "", (2, 2), _warm_up).png)


def _warm_up(figure: "Figure") -> None:
    figure.subplots().plot([0, 1])
    add_legend(figure, [("line", {})])


class Rendering:
    """Gives plots their `png`: by the drawers as they are added, or else all at the end."""

    def __init__(self, drawers: Standby | None = None) -> None:
        self._drawers = drawers
        self._plots: list[Plot] = []
        self._sent: list[Callable[[], _Image]] = []

    def add(self, plots: Sequence[Plot]) -> None:
        """The largest go first, so that all cores end together."""
        waiting = [plot for plot in plots if "png" not in vars(plot)]
        waiting.sort(key=lambda plot: -plot.size[0] * plot.size[1])
        self._plots += waiting
        if self._drawers is not None:
            self._sent += [self._drawers.send(partial(_image, plot)) for plot in waiting]

    def finish(self, progress: Progress = lambda done, total: None) -> None:
        """Wait for all that were added."""
        plots, total = self._plots, len(self._plots)
        if self._drawers is None:
            images = _forked(plots, lambda done: progress(done, total))
        else:
            images = []
            for image in self._sent:
                images.append(image())
                progress(len(images), total)
        for plot, (png, lacking) in zip(plots, images, strict=True):
            vars(plot)["png"] = png
            plot.lacking.update(lacking)
        self._plots, self._sent = [], []


def render_all(plots: Sequence[Plot]) -> None:
    """Give each plot its `png`, unless it has it."""
    rendering = Rendering()
    rendering.add(plots)
    rendering.finish()


def _forked(plots: Sequence[Plot], progress: Callable[[int], None]) -> list[_Image]:
    workers = min(forking.cores(), len(plots)) - 1
    if workers > 0:
        import_module(".raster", __package__)  # with matplotlib: once, and not in each worker
    with forking.started([partial(_image, plot) for plot in plots], workers) as batch:
        return batch.results(progress)


def _image(plot: Plot, tick: forking.Tick = lambda: None) -> _Image:
    png = plot.png
    tick()
    return png, plot.lacking

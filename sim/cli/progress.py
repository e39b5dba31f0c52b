"""Progress on a terminal. A pipe or a file gets none."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console

from ..forking import DISPLAY_THREAD
from ..results.progress import Progress

_PATIENCE, _REFRESH = 0.5, 0.2  # seconds before the bar is worth showing, and between two looks


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    """Yield a function of (done, total). Until it is called, the bar shows only that work goes on.

    It appears on standard error if the work is long, and leaves no trace.
    """
    console = Console(stderr=True)
    if not console.is_interactive:
        yield lambda done, total: None
        return
    from rich.progress import BarColumn, TaskProgressColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    columns = title, BarColumn(20), TaskProgressColumn(), TimeElapsedColumn()
    bar = Bar(*columns, console=console, transient=True, auto_refresh=False)
    task, ended = bar.add_task(title, total=None, visible=False), threading.Event()

    def show() -> None:
        pause = _PATIENCE
        while not ended.wait(pause):
            bar.update(task, visible=True, refresh=True)
            pause = _REFRESH

    display = threading.Thread(target=show, name=DISPLAY_THREAD, daemon=True)
    with bar:
        display.start()
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            ended.set()
            display.join()

"""Long vector signals: final profiles, and maps over position and time."""

from collections.abc import Iterator

from ..results.result import Result
from .plot import Plot


def profile_plots(result: Result) -> Iterator[Plot]:
    """Those that apply to this result."""
    yield from ()

"""The bias within its band, and the active constraints, over time."""

from collections.abc import Iterator

from ..results.result import Result
from .plot import Plot


def margin_plots(result: Result) -> Iterator[Plot]:
    """Those that apply to this result."""
    yield from ()

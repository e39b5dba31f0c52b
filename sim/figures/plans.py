"""The plans of a peak optimizer under the uncertainty."""

from collections.abc import Iterator

from ..results.result import Result
from .plot import Plot


def plan_plots(result: Result) -> Iterator[Plot]:
    """Those that apply to this result."""
    yield from ()

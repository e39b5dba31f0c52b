"""A study's names and numbers, for reading."""

import math
from typing import Any

from ..results.findings import number
from .draws import BLOCKS, PARAMETERS

CALM = "no cycle"


def amount(value: float, digits: int = 4) -> str:
    """A metric. It is infinite for a run that diverged or failed."""
    return "∞" if math.isinf(value) else number(value, digits)


def signed(value: float) -> str:
    """A difference."""
    return (
        "-" if math.isnan(value) else "+" * (value > 0) + "-" * (value < 0) + amount(abs(value), 3)
    )


def estimate(row: Any, name: str) -> list[str]:
    """The mean or the median of a row of differences, and its interval."""
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return [signed(row[name]), "-" if math.isnan(low) else f"{signed(low)} to {signed(high)}"]


def percent(share: float) -> str:
    """A share that never rounds to none or to all."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def coordinate(column: str) -> str:
    """The name of a drawn number."""
    return column.removeprefix(PARAMETERS if column.startswith(PARAMETERS) else BLOCKS)


def swept_value(value: Any) -> str:
    """A cell of a swept column."""
    return value if isinstance(value, str) else number(value, 6)


def short_keys(keys: list[str]) -> list[str]:
    """The last steps of swept keys: as few as tell them apart."""
    steps = [key.split(".") for key in keys]
    for length in range(1, max(map(len, steps))):
        if len(set(ends := [".".join(own[-length:]) for own in steps])) == len(keys):
            return ends
    return keys

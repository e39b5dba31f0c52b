"""What reviews, studies and fits have to say, as data. All strings are plain text."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Level = Literal["pass", "note", "warn", "fail"]
LEVELS: tuple[Level, ...] = ("pass", "note", "warn", "fail")


@dataclass(frozen=True)
class Finding:
    """A verdict on one subject, and what to do about it."""

    level: Level
    subject: str
    text: str
    remedy: str = ""


@dataclass(frozen=True)
class Table:
    """Rows of text. The first `text_columns` are set left, and the others right, as numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    title: str = ""
    marks: Mapping[tuple[int, int], tuple[Level, str]] = field(default_factory=dict, hash=False)
    """The cells that stand out, by row and column, each with a word on why."""


def number(value: float, digits: int = 4) -> str:
    """A number for reading: a dash for NaN, and no exponent where it can be done without."""
    if math.isnan(value):
        return "-"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"

"""What a report says, apart from how it is shown. All strings are plain text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ..figures.plot import Plot
from ..scenario import yaml_text

Level = Literal["pass", "note", "warn", "fail"]
LEVELS: tuple[Level, ...] = ("pass", "note", "warn", "fail")

_LONGEST_LISTING = 100_000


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


@dataclass(frozen=True)
class Listing:
    """Text to show as it is, folded away."""

    title: str
    text: str


@dataclass(frozen=True)
class Group:
    """Blocks under a small heading, on a page. Folded, they open on a click."""

    title: str
    blocks: "Sequence[Block]"
    folded: bool = False


Block = str | Finding | Table | Plot | Listing | Group


@dataclass(frozen=True)
class Section:
    """Blocks under a heading. A terminal leaves out plots, listings and groups."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    """A whole page."""

    title: str
    introduction: str
    sections: Sequence[Section]


def scenario_listing(data: dict[str, Any]) -> Listing:
    """A scenario as text, cut short if it is huge."""
    text = yaml_text.render(data)
    if len(text) > _LONGEST_LISTING:
        text = f"{text[:_LONGEST_LISTING]}\n... The whole of it is in scenario.yaml."
    return Listing("The file, with all that it refers to read in", text)


def number(value: float, digits: int = 4) -> str:
    """A number for reading: a dash for NaN, and no exponent where it can be done without."""
    if math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"

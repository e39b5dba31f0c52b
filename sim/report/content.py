"""What a report says, apart from how it is shown. All strings are plain text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..figures.plot import Plot
from ..results.findings import Finding, Table
from ..scenario import yaml_text
from .explorer.block import Explorer

_LONGEST_LISTING = 100_000
_MOST_CHANNELS = 200


@dataclass(frozen=True)
class Answer:
    """The sentences that a report opens with."""

    sentences: Sequence[str]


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


Block = str | Answer | Finding | Table | Plot | Listing | Group | Explorer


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


def listed(words: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """As in: 1 output, 2 outputs."""
    return f"{count} {noun}{'s' * (count != 1)}"


def scenario_listing(data: dict[str, Any]) -> Listing:
    """A scenario as text, cut short if it is huge."""
    text = yaml_text.render({key: _without_many_channels(part) for key, part in data.items()})
    if len(text) > _LONGEST_LISTING:
        text = f"{text[:_LONGEST_LISTING]}\n... The whole of it is in scenario.yaml."
    return Listing("The file, with all that it refers to read in", text)


def _without_many_channels(section: Any) -> Any:
    """They would push the controllers and the events off the page."""
    match section:
        case {"type": str(), "channels": dict(rows)}:
            if (count := sum(map(len, rows.values()))) > _MOST_CHANNELS:
                return {**section, "channels": f"... All {count} are in scenario.yaml."}
    return section

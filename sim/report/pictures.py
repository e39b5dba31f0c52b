"""The plots within a report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..figures.plot import Plot
from .content import Block, Group, Report


def plots_in(report: Report) -> list[Plot]:
    """All of them, in the order of the page."""
    return [plot for section in report.sections for plot in plots_among(section.blocks)]


def plots_among(blocks: Sequence[Block]) -> Iterator[Plot]:
    """Those in groups too."""
    for block in blocks:
        if isinstance(block, Group):
            yield from plots_among(block.blocks)
        elif isinstance(block, Plot):
            yield block


def without_plots(report: Report) -> Report:
    """The groups and sections that held nothing else go too."""
    sections = [replace(section, blocks=_others(section.blocks)) for section in report.sections]
    return replace(report, sections=[section for section in sections if section.blocks])


def _others(blocks: Sequence[Block]) -> list[Block]:
    kept: list[Block] = []
    for block in blocks:
        if isinstance(block, Group):
            kept += [replace(block, blocks=inner)] if (inner := _others(block.blocks)) else []
        elif not isinstance(block, Plot):
            kept.append(block)
    return kept

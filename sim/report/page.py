"""A report as one HTML file that needs nothing else."""

import base64
import html
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import jinja2

from ..results.findings import Finding
from .content import Block, Report
from .pictures import plots_among

_MOST_LETTERS = 8


def write_page(report: Report, path: Path) -> None:
    """Write the page. Every string in the report is escaped."""
    with path.open("w", encoding="utf-8") as file:
        file.writelines(_render(report, is_bare=False))


def render_fragment(report: Report) -> str:
    """The sections alone, for a notebook. A frame keeps the page's style from leaking."""
    page = html.escape("".join(_render(report, is_bare=True)))
    return f'<iframe srcdoc="{page}" style="width: 100%; height: 36rem; border: 0"></iframe>'


def _render(report: Report, is_bare: bool) -> Iterator[str]:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    return environment.get_template("page.html").generate(
        report=_with_font_note(report), is_bare=is_bare
    )


def _with_font_note(report: Report) -> Report:
    """One note, above the first figures that show boxes for letters."""
    lacking = [sorted(set(_lacking(section.blocks))) for section in report.sections]
    first = next((k for k, letters in enumerate(lacking) if letters), None)
    if first is None:
        return report
    letters = " ".join(lacking[first][:_MOST_LETTERS])
    text = f"No installed font has letters such as {letters}, so the figures show boxes for them."
    remedy = "Install one that does, delete matplotlib's fontlist-*.json cache, and draw again."
    sections = list(report.sections)
    blocks: list[Block] = [Finding("note", "", text, remedy), *sections[first].blocks]
    sections[first] = replace(sections[first], blocks=blocks)
    return replace(report, sections=sections)


def _lacking(blocks: Sequence[Block]) -> Iterator[str]:
    for plot in plots_among(blocks):
        if plot.png:  # drawing it finds them
            yield from plot.lacking

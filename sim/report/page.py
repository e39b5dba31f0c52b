"""A report as one HTML file that needs nothing else."""

import base64
import html
from pathlib import Path

import jinja2

from .content import Report


def write_page(report: Report, path: Path) -> None:
    """Write the page. Every string in the report is escaped."""
    path.write_text(_render(report, is_bare=False), encoding="utf-8")


def render_fragment(report: Report) -> str:
    """The sections alone, for a notebook. A frame keeps the page's style from leaking."""
    page = html.escape(_render(report, is_bare=True))
    return f'<iframe srcdoc="{page}" style="width: 100%; height: 36rem; border: 0"></iframe>'


def _render(report: Report, is_bare: bool) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    return environment.get_template("page.html").render(report=report, is_bare=is_bare)

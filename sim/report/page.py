"""A report as one HTML file that needs nothing else."""

import base64
from pathlib import Path

import jinja2

from .content import Report


def write_page(report: Report, path: Path) -> None:
    """Write the page. Every string in the report is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    path.write_text(environment.get_template("page.html").render(report=report), encoding="utf-8")

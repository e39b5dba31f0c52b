"""Reports in a terminal. Strings go in as `Text`, so that rich never reads them as markup."""

import io
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..results.findings import Finding, Table
from .content import Answer, Block, Section

_STYLES = {"pass": "bold green", "note": "bold blue", "warn": "bold yellow", "fail": "bold red"}


def print_sections(console: Console, sections: Iterable[Section]) -> None:
    """Print each section that has something for a terminal."""
    for section in sections:
        blocks = [b for b in section.blocks if isinstance(b, str | Answer | Finding | Table)]
        if blocks:
            console.print(Text(section.title, "bold underline"))
            for block in blocks:
                _print_block(console, block)
            console.print()


def as_text(sections: Iterable[Section]) -> str:
    """What a terminal would show."""
    text = io.StringIO()
    print_sections(Console(file=text, width=80, force_jupyter=False), sections)
    return "\n".join(line.rstrip() for line in text.getvalue().rstrip().splitlines())


def _print_block(console: Console, block: Block) -> None:
    if isinstance(block, str):
        console.print(Text(block, "dim"))
    elif isinstance(block, Answer):
        console.print(Text(" ".join(block.sentences), "bold"))
    elif isinstance(block, Finding):
        grid = RichTable.grid(padding=(0, 1))
        grid.add_column(no_wrap=True)
        grid.add_column(overflow="fold")
        text = Text.assemble((block.subject, "bold"), " " * bool(block.subject), block.text)
        if block.remedy:
            text.append(f"\n{block.remedy}", "dim")
        grid.add_row(Text(block.level.upper(), _STYLES[block.level]), text)
        console.print(grid)
    elif isinstance(block, Table):
        console.print()
        if block.title:
            console.print(Text(block.title, "bold"))
        console.print(_table(block))


def _table(block: Table) -> RichTable:
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, title in enumerate(block.header):
        is_text = position < block.text_columns
        table.add_column(Text(title), justify="left" if is_text else "right", overflow="fold")
    styles = {cell: _STYLES[level] for cell, (level, _) in block.marks.items()}
    for i, row in enumerate(block.rows):
        cells = (Text(cell, styles.get((i, j), "")) for j, cell in enumerate(row))
        table.add_row(*cells, style="dim" if row[0].startswith("  ") else None)
    return table

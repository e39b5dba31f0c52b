"""From an xlsx workbook to rows of text cells."""

import io
import warnings
import zipfile
from datetime import timedelta
from pathlib import Path
from typing import Any

from .errors import ReadError, fault, quoted
from .numerals import is_number
from .rows import CellRow, require_few_cells
from .text import MAX_BYTES

_MAX_ROWS = 1_048_576  # the format's own limit


def workbook_rows(path: Path, data: bytes, sheet: str | None, most_cells: int) -> list[CellRow]:
    """The rows of the named sheet, or of the only one that holds numbers."""
    sheets = _load_sheets(path, data, most_cells)
    chosen = [
        name
        for name, rows in sheets.items()
        if (name.casefold() == sheet.casefold() if sheet else _holds_numbers(rows))
    ]
    if len(chosen) == 1:
        return sheets[chosen[0]]
    if not (sheet or chosen):
        return []
    problem = f"has no sheet {quoted(sheet)}" if sheet else "has numbers on several sheets"
    names = ", ".join(map(quoted, chosen or sheets))
    raise fault(path, f"{problem}. Name one of {names}, or save that sheet alone.")


def _holds_numbers(rows: list[CellRow]) -> bool:
    return any(is_number(cell) for row in rows for cell in row.cells)


def _load_sheets(path: Path, data: bytes, most_cells: int) -> dict[str, list[CellRow]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 5 * MAX_BYTES:
                raise fault(path, "unpacks to more than 500 MB. Save a part of it.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {page.title: _rows(path, page, most_cells) for page in book.worksheets}
    except ReadError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise fault(path, "is not a readable xlsx workbook. Save it as xlsx or CSV.") from error


def _rows(path: Path, page: Any, most_cells: int) -> list[CellRow]:
    page.reset_dimensions()  # some programs write a wrong size
    rows, cells = [], 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        if line > _MAX_ROWS:
            raise fault(path, f"has a sheet of more than {_MAX_ROWS} rows. Save it as CSV.")
        cells += len(values)
        require_few_cells(path, cells, most_cells)
        if any(texts := list(map(_cell_text, values))):
            rows.append(CellRow(line, texts))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return f"{value:.17e}"  # exact, and never mistaken for thousands
    return "" if value is None else " ".join(str(value).split())

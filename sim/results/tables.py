"""CSV and JSON in which users' text stays text and numbers come back exactly."""

import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pydantic_core

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "'")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_CELLS_AT_ONCE = 100_000


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write a table without its index."""
    rows = max(_CELLS_AT_ONCE // frame.shape[1], 1)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(map(_cell, frame.columns)) + "\n")
        for first in range(0, len(frame), rows):
            lines = zip(*_stretches(frame.iloc[first : first + rows]), strict=True)
            file.writelines(",".join(line) + "\n" for line in lines)


def _stretches(frame: "pd.DataFrame") -> Iterator[list[str]]:
    """The text of each row, for each column of text and each stretch of columns of floats."""
    is_float = [dtype == np.float64 for dtype in frame.dtypes]
    for floats, places in groupby(range(frame.shape[1]), is_float.__getitem__):
        if floats:
            yield _float_rows(frame.iloc[:, list(places)].to_numpy().tolist())
        else:
            yield from (list(map(_cell, frame.iloc[:, place].tolist())) for place in places)


def _float_rows(rows: list[list[float]]) -> list[str]:
    """pydantic finds the shortest exact digits far sooner than Python or pandas."""
    text = pydantic_core.to_json(rows, inf_nan_mode="constants").decode()
    return text[2:-2].replace("NaN", "").replace("Infinity", "inf").split("],[")


def _cell(value: object) -> str:
    text = _shield(value) if isinstance(value, str) else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def read_csv(path: Path, text_columns: Collection[str]) -> "pd.DataFrame":
    """Read what `write_csv` wrote. Columns that are not text hold floats."""
    import pandas as pd

    # From 3.1 on pandas reads floats exactly by itself, and warns of the option.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    written = pd.read_csv(path, nrows=0, encoding="utf-8-sig").columns
    texts = [name for name in written if _unshield(name) in text_columns]
    frame = pd.read_csv(
        path,
        dtype={name: str if name in texts else float for name in written},
        keep_default_na=False,
        na_values={name: [""] for name in written if name not in texts},
        encoding="utf-8-sig",
        **({"float_precision": "round_trip"} if is_old else {}),
    )
    for name in texts:
        frame[name] = frame[name].map(_unshield).astype(str)
    return frame.rename(columns=_unshield)


def to_json(data: Any) -> str:
    """Strict JSON: NaN and infinity become null."""
    return json.dumps(_strict(data), indent=2, allow_nan=False)


def _shield(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(_NEEDS_APOSTROPHE) else text


def _unshield(text: str) -> str:
    return text.removeprefix("'")


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""CSV and JSON in which users' text stays text and numbers come back exactly."""

import json
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "'")


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Write a table without its index."""
    shielded = frame.copy(deep=False)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        shielded[name] = frame[name].map(_shield)
    header = [_shield(name) for name in frame.columns]
    shielded.to_csv(path, index=False, header=header, encoding="utf-8", lineterminator="\n")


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

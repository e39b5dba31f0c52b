"""The kinds of value that settings hold. Each refuses what pydantic would quietly convert."""

import math
import numbers
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    Strict,
    Tag,
    WithJsonSchema,
)

from .arrays import Array
from .settings import SettingError, within

_LARGEST = 1e100  # squares and products of settings must not overflow


def _extended_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        found = "nothing" if value is None else repr(value)[:40]
        hint = " Write it without quotes or units, with a decimal point." * isinstance(value, str)
        raise SettingError(f"expected a number, but found {found}.{hint}")
    if value != value:  # math.isnan overflows on a huge integer
        raise SettingError("expected a number, but found NaN.")
    number: Any = value
    size = abs(number) if isinstance(number, int) else abs(float(number))
    if size > _LARGEST:
        return -math.inf if number < 0 else math.inf
    return float(number)


def _number(value: Any) -> float:
    number = _extended_number(value)
    if math.isinf(number):
        raise SettingError(f"expected a finite number, at most {_LARGEST:g} in size.")
    return number


def _size(value: Any) -> float:
    number = _number(value)
    if 0 < number < 1 / _LARGEST:
        raise SettingError(f"{number:g} is too small to work with. Use {1 / _LARGEST:g} or more.")
    return number


def _whole_number(value: Any) -> int:
    number = _number(value)
    if number != round(number):
        raise SettingError(f"expected a whole number, but found {number:g}.")
    return int(value)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or np.ndim(value) > 0


def _row(value: Any) -> list[float]:
    row = []
    for position, entry in enumerate(value if _is_list(value) else [value]):
        try:
            row.append(_number(entry))
        except SettingError as error:
            raise SettingError(error.problem, position) from None
    return row


def _matrix(value: Any) -> list[list[float]]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not _is_list(value) or not any(map(_is_list, value)):
        return [_row(value)]
    rows = []
    for position, entries in enumerate(value):
        with within(position):
            rows.append(_row(entries))
            if len(rows[-1]) != len(rows[0]):
                raise SettingError(
                    f"this row has {len(rows[-1])} entries, but the first has {len(rows[0])}. "
                    "Make all rows equally long."
                )
    return rows


def _vector(value: Any) -> list[float]:
    rows = _matrix(value)
    if len(rows) > 1 and len(rows[0]) > 1:
        raise SettingError("expected one row or one column of numbers, but found a matrix.")
    return [entry for row in rows for entry in row]


def _one_line(text: str) -> str:
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text):
        raise SettingError("this text holds a line break or a control character. Remove it.")
    return text


def shape_of(value: Any) -> str:
    """Tell apart the forms of a union, so that an error speaks only of the form that was meant."""
    if isinstance(value, Mapping) or hasattr(value, "model_fields_set"):
        return "<mapping>"
    return "<list>" if _is_list(value) else "<single>"


def by_shape(expected: str) -> Discriminator:
    """Choose among union members tagged SINGLE, LIST and MAPPING."""
    return Discriminator(
        shape_of, custom_error_type="shape", custom_error_message=f"Input should be {expected}"
    )


SINGLE, LIST, MAPPING = Tag("<single>"), Tag("<list>"), Tag("<mapping>")

_NUMBER = {"type": "number"}
_ROW = {"type": "array", "items": _NUMBER}
_FILE = {
    "type": "object",
    "properties": {"file": {"type": "string"}},
    "required": ["file"],
    "additionalProperties": False,
}

Flag = Annotated[bool, Strict()]
Text = Annotated[str, Strict(), AfterValidator(_one_line)]
Name = Annotated[str, Strict(), Field(min_length=1, max_length=200), AfterValidator(_one_line)]
Number = Annotated[float, BeforeValidator(_number)]
Limit = Annotated[float, BeforeValidator(_extended_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_size)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_size)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_whole_number)]
Seed = Annotated[int, Field(ge=0), BeforeValidator(_whole_number)]
Vector = Annotated[
    list[float], PlainValidator(_vector), WithJsonSchema({"anyOf": [_NUMBER, _ROW, _FILE]})
]
# Each coefficient of a polynomial, and each time constant, is a state for every signal it acts on.
Factors = Annotated[Vector, Field(max_length=100)]
Matrix = Annotated[
    list[list[float]],
    PlainValidator(_matrix),
    WithJsonSchema({"anyOf": [_NUMBER, _ROW, {"type": "array", "items": _ROW}, _FILE]}),
]
# One number, or one for each element of a vector signal.
Values = Annotated[
    Annotated[Number, SINGLE] | Annotated[Vector, LIST], by_shape("a number or a list of numbers")
]
Weights = Annotated[
    Annotated[NonNegative, SINGLE] | Annotated[dict[Name, NonNegative], MAPPING],
    by_shape("one number, or a mapping from signal names to numbers"),
]


def shaped(matrix: list[list[float]], rows: int, columns: int, meaning: str) -> Array:
    """Return the matrix as an array of the given shape. A flat list passes as one column."""
    array = np.array(matrix, dtype=float)
    if array.size == rows * columns and (array.size == 0 or (columns == 1 and len(array) == 1)):
        return array.reshape(rows, columns)
    if array.shape != (rows, columns):
        found = " x ".join(map(str, array.shape))
        raise SettingError(f"expected a {rows} x {columns} matrix ({meaning}), but found {found}.")
    return array

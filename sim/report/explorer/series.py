"""Columns of a run in a bounded number of bytes. Every value that is kept is exact."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, Indices

_VALUE_BYTES, _POINT_BYTES = 8, 12  # a point is a value and its tick


@dataclass(frozen=True)
class Series:
    """Values at some ticks, or at all of them if `ticks` is None. NaN is a gap.

    With a `bucket` of 1 nothing is lost: each value holds until the next. Otherwise only the
    lowest and the highest of every `bucket` samples are left.
    """

    values: Array
    ticks: Indices | None = None
    bucket: int = 1

    @staticmethod
    def of(values: Array) -> "Series":
        """Keep only the ends of each flat stretch, if that takes less room."""
        bits = values.view(np.int64)  # so that a gap is a flat stretch too
        is_kept = np.ones(len(values), dtype=bool)
        is_kept[1:-1] = (bits[1:-1] != bits[:-2]) | (bits[1:-1] != bits[2:])
        if np.count_nonzero(is_kept) * _POINT_BYTES >= len(values) * _VALUE_BYTES:
            return Series(values)
        ticks = np.flatnonzero(is_kept)
        return Series(values[ticks], ticks)

    @property
    def size(self) -> int:
        """Its bytes."""
        return len(self.values) * (_VALUE_BYTES if self.ticks is None else _POINT_BYTES)

    def within(self, size: float) -> "Series":
        """Itself if it fits so many bytes, and else its ends and its peaks."""
        if self.size <= size:
            return self
        values = self.values
        if self.ticks is not None:
            values = np.repeat(values, np.diff(self.ticks, append=self.ticks[-1] + 1))
        buckets = max(int(size / _POINT_BYTES / 2) - 1, 1)
        bucket = math.ceil(len(values) / buckets)
        ticks = _peaks(values, bucket)
        return Series(values[ticks], ticks, bucket)

    def data(self) -> dict[str, Any]:
        """As series.js reads it."""
        ticks = None if self.ticks is None else packed(self.ticks, "<u4")
        return {"values": packed(self.values), "ticks": ticks, "bucket": self.bucket}


def fair_share(series: Sequence[Series], size: int) -> float:
    """The most bytes that each may take of `size`, when the small ones leave theirs to the rest."""
    sizes = np.sort([each.size for each in series])
    left = size - (np.cumsum(sizes) - sizes)
    return float((left / np.arange(len(sizes), 0, -1)).max())


def packed(numbers: ArrayLike, dtype: str = "<f8") -> str:
    """An array as base64, row by row."""
    return base64.b64encode(np.asarray(numbers, dtype=dtype).tobytes()).decode("ascii")


def _peaks(values: Array, bucket: int) -> Indices:
    """The first and last tick, and those of each bucket's extremes. An empty bucket keeps a gap."""
    table = np.pad(values, (0, -len(values) % bucket), constant_values=np.nan).reshape(-1, bucket)
    is_gap, starts = np.isnan(table), np.arange(0, len(values), bucket)
    is_kept = np.zeros(len(values), dtype=bool)
    is_kept[starts + np.where(is_gap, np.inf, table).argmin(axis=1)] = True
    is_kept[starts + np.where(is_gap, -np.inf, table).argmax(axis=1)] = True
    is_kept[[0, -1]] = True
    return np.flatnonzero(is_kept)

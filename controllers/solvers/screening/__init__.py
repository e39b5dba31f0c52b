"""A least-distance solver for thousands of rows."""

from .rows import Rows, StoredRows
from .solver import ScreenedLeastDistance

__all__ = ["Rows", "ScreenedLeastDistance", "StoredRows"]

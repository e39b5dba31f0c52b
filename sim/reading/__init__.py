"""The one reader for files as people save them: scenarios, data, matrices and profiles."""

from .errors import ReadError
from .matrix import read_matrix
from .names import header_key
from .table import Table, Times, read_table
from .text import read_text

__all__ = ["ReadError", "Table", "Times", "header_key", "read_matrix", "read_table", "read_text"]

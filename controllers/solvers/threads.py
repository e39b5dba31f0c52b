"""One BLAS thread. NumPy and SciPy each have a pool, and on short products the two only fight."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_thread() -> Any:
    """A context in which BLAS has one thread."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> Any:
    """Looked for once, as that takes longer than a short run."""
    return ThreadpoolController()

"""Settings of the command's own process. Most of a small run's time is that of importing."""

import gc
import os
import sys
from importlib import util

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_MANY_MODULES = 20
_NUMPY_TOOLS = "f2py", "testing"


def spare_collections() -> None:
    """What imports make is never garbage, so it is set aside instead of being searched."""
    known = 0

    def set_aside(phase: str, _: dict[str, int]) -> None:
        nonlocal known
        if phase == "start" and len(sys.modules) > known + _MANY_MODULES:
            known = len(sys.modules)
            gc.freeze()

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.callbacks.append(set_aside)


def defer_numpy_tools() -> None:
    """SciPy touches all parts of NumPy as it starts. These slow ones now load only if used."""
    import numpy as np

    for name in _NUMPY_TOOLS:
        if name not in vars(np) and (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = vars(np)[name] = util.module_from_spec(spec)
            spec.loader.exec_module(module)


def let_blas_sleep() -> None:
    """OpenBLAS's idle threads spin for 2**28 cycles, on the cores that the workers need."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")

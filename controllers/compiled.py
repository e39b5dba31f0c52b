"""The numba decorators. Import a module that uses them only where it is needed: numba is slow.

Compiled code has no runtime for arrays, so a kernel that would allocate fails to compile, and
passing an array costs no reference counting. Division by zero gives infinity or NaN, as in NumPy.
"""

import hashlib
import inspect
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_LOG = logging.getLogger("mpcsim.compiled")


def compiled(purpose: str) -> Callable[[Function], Function]:
    """Compile a function that Python calls, and keep the machine code on disk where possible.

    `purpose` completes the notice "Compiling ...", which is logged when there is no stored code.
    """

    def decorate(function: Function) -> Function:
        dispatcher = _jit(function)
        dispatcher._cache = _Cache(function, purpose)
        return cast(Function, dispatcher)

    return decorate


def kernel(function: Function) -> Function:
    """Compile a function that only compiled code may call. It is stored with its callers."""
    return cast(Function, _jit(function, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """Like `kernel`, for a function so short that a call would cost as much as its work."""
    return cast(Function, _jit(function, no_cpython_wrapper=True, forceinline=True))


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    import numba

    shared = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}
    dispatcher = numba.njit(**shared, **options)(function)
    # numba would compile a kernel once more for each constant that a caller passes.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: template(
        tuple(map(numba.types.unliteral, types)), keywords
    )
    return dispatcher


def _source_digest(function: Callable[..., Any]) -> str:
    """Hash every source file that lies beside the function, or beside a kernel that it reaches."""
    reached, waiting = {function}, [function]
    while waiting:
        caller = waiting.pop()
        for name in caller.__code__.co_names:
            callee = getattr(caller.__globals__.get(name), "py_func", None)
            if inspect.isfunction(callee) and callee not in reached:
                reached.add(callee)
                waiting.append(callee)
    folders = {Path(inspect.getfile(each)).parent for each in reached}
    files = sorted(file for folder in folders for file in folder.glob("*.py"))
    return hashlib.sha256(b"".join(f.read_bytes() for f in (Path(__file__), *files))).hexdigest()


class _Cache:
    """numba's disk cache, stamped with all the sources, and never a reason for a call to fail."""

    def __init__(self, function: Callable[..., Any], purpose: str) -> None:
        self._function, self._purpose = function, purpose
        self._disk: Any = None
        self.cache_path: str | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._open()
        if self._disk is None:
            _LOG.warning(
                "Compiling %s. No folder is writable, so every start will: "
                "set NUMBA_CACHE_DIR to one that is.",
                self._purpose,
            )
            return None
        try:
            stored = self._disk.load_overload(signature, context)
        except Exception:  # Unpickling a damaged or outdated file can raise anything.
            stored = None
            self.flush()
        if stored is None:
            _LOG.warning("Compiling %s. This happens once, and takes some seconds.", self._purpose)
        return stored

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._disk is not None:
            with suppress(OSError):
                self._disk.save_overload(signature, result)

    def flush(self) -> None:
        if self._disk is not None:
            with suppress(OSError):
                self._disk.flush()

    def _open(self) -> None:
        from numba.core.caching import FunctionCache

        with suppress(RuntimeError, OSError):  # numba found no folder to write in.
            disk = FunctionCache(self._function)
            # numba's own stamp covers the function's file alone.
            disk._cache_file._source_stamp = _source_digest(self._function)
            self._disk, self.cache_path = disk, disk.cache_path

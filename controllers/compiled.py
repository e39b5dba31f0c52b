"""The numba decorators. Import a module that uses them only where it is needed: numba is slow.

Compiled code has no runtime for arrays, so a kernel that would allocate fails to compile, and
passing an array costs no reference counting. Division by zero gives infinity or NaN, as in NumPy.
"""

import functools
import hashlib
import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_LOG = logging.getLogger("mpcsim.compiled")
# `_nrt` and `_QuickCache` have no public equivalent: hence the upper bound on numba's version.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}


def compiled(purpose: str) -> Callable[[Function], Function]:
    """Compile a function that Python calls, and keep the machine code on disk where possible.

    `purpose` completes the notice "Compiling ...", which is logged when there is no stored code.
    Every call must pass arguments of the same types.
    """

    def decorate(function: Function) -> Function:
        dispatcher = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal dispatcher
            if dispatcher is None:
                with _jit_enabled():
                    dispatcher = _load(function, purpose, tuple(map(numba.typeof, arguments)))
            return dispatcher(*arguments)

        return cast(Function, call)

    return decorate


def kernel(function: Function) -> Function:
    """Compile a function that only compiled code may call. It is stored with its callers."""
    # Unlike `njit`, this does not compile once more for each constant that a caller passes.
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `kernel`, for a function so short that a call would cost as much as its work."""
    return cast(Function, register_jitable(**_OPTIONS, forceinline=True)(function))


def pasted(function: Function) -> Function:
    """Paste a function into its caller: each level of calls would compile all below it again."""
    with _jit_enabled():
        return cast(Function, numba.njit(inline="always")(function))


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside: kernels hold vector instructions, which Python cannot run."""
    was_disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = was_disabled


def _load(function: Callable[..., Any], purpose: str, types: tuple[Any, ...]) -> Any:
    """Return a dispatcher with code for these types. The cache is never a reason to fail."""
    # numba notices edits in the function's own file alone, but it files the code by this name.
    function.__qualname__ = f"{function.__name__}.{_source_digest(function)}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = _QuickCache(function)
    except (RuntimeError, OSError):
        remedy = "No folder is writable, so every start will: set NUMBA_CACHE_DIR to one that is."
    else:
        with event.install_listener("numba:compile", _CacheMiss(dispatcher, purpose)):
            for _ in range(2):
                try:
                    dispatcher.compile(types)
                except Exception:  # A damaged file can raise anything, and a full disk OSError.
                    if dispatcher.stats.cache_misses and not dispatcher.signatures:
                        raise  # The fault is in the source.
                if dispatcher.signatures:
                    dispatcher.disable_compile()
                    return dispatcher
                _delete_stored(dispatcher)
        remedy = f"The code stored in {dispatcher.stats.cache_path} cannot be used: delete it."
    _LOG.warning("Compiling %s. %s", purpose, remedy)
    return numba.njit([types], **_OPTIONS)(function)


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Loads stored code without first setting up the compiler, which takes five times as long.

    Code that has no runtime for arrays needs nothing from that.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)


class _CacheMiss(event.Listener):  # type: ignore[misc]
    """Gives the notice, and clears away the code of earlier sources."""

    def __init__(self, dispatcher: Any, purpose: str) -> None:
        self._dispatcher, self._purpose = dispatcher, purpose

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            _LOG.warning("Compiling %s. This happens once, and takes some seconds.", self._purpose)
            _delete_stored(self._dispatcher, keep=self._dispatcher.py_func.__qualname__)

    def on_end(self, ended: Any) -> None:
        pass


def _delete_stored(dispatcher: Any, keep: str | None = None) -> None:
    function = dispatcher.py_func
    pattern = f"{Path(inspect.getfile(function)).stem}.{function.__name__}.*.nb[ic]"
    for file in Path(dispatcher.stats.cache_path).glob(pattern):
        if keep is None or keep not in file.name:
            with suppress(OSError):
                file.unlink()


def _source_digest(function: Callable[..., Any]) -> str:
    """Hash every source file that lies beside the function, or beside a kernel that it reaches."""
    reached, waiting = {function}, [function]
    while waiting:
        caller = waiting.pop()
        for name in caller.__code__.co_names:
            callee = caller.__globals__.get(name)
            callee = getattr(callee, "py_func", callee)
            if inspect.isfunction(callee) and callee not in reached:
                reached.add(callee)
                waiting.append(callee)
    folders = {Path(inspect.getfile(each)).parent for each in reached}
    files = [Path(__file__), *sorted(file for folder in folders for file in folder.glob("*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]

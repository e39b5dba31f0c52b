"""The cache of compiled code. Each import of a package below stands for a new process."""

import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core.errors import NumbaError

from mpcsim.controllers.compiled import compiled

HEADER = "from mpcsim.controllers.compiled import compiled, kernel\n"
INNER = HEADER + "@kernel\ndef inner(x):\n    return x * {}\n"
OUTER = (
    HEADER + "from .parts.inner import inner\n@compiled('a sample')\ndef f(x): return inner(x)\n"
)


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "peak_sample"
    (folder / "parts").mkdir(parents=True)
    (folder / "outer.py").write_text(OUTER)
    (folder / "parts" / "inner.py").write_text(INNER.format(2))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return folder


def call_afresh():
    try:
        return importlib.import_module("peak_sample.outer").f(1.0)
    finally:
        for name in [name for name in sys.modules if name.startswith("peak_sample")]:
            del sys.modules[name]


def test_code_is_kept_until_a_kernel_in_another_folder_changes(package, caplog, capsys):
    assert [call_afresh(), call_afresh()] == [2, 2]
    assert caplog.text.count("Compiling a sample") == 1
    (package / "parts" / "inner.py").write_text(INNER.format(3))
    assert call_afresh() == 3
    assert caplog.text.count("Compiling a sample") == 2
    assert capsys.readouterr().out == ""
    assert len(list(package.glob("__pycache__/*.nbc"))) == 1


def test_damaged_cache_is_replaced(package, caplog):
    call_afresh()
    for file in package.glob("__pycache__/*.nb?"):
        file.write_bytes(b"damaged")
    assert [call_afresh(), call_afresh()] == [2, 2]
    assert caplog.text.count("Compiling a sample") == 2


def test_works_where_no_folder_is_writable(package, caplog, monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    assert call_afresh() == 2
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_works_where_the_disk_is_full(package, caplog, monkeypatch):
    def refuse(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert call_afresh() == 2
    assert caplog.text.count("Compiling a sample") == 1


def test_works_with_numba_disable_jit(package):
    (package / "parts" / "inner.py").write_text(
        "from mpcsim.controllers.optimizers.peak.lanes import LANES, spread, total\n"
        + INNER.format("total(spread(2.0)) / LANES")
    )
    code = (
        "from peak_sample.outer import f; import numba;"
        "assert f(1.0) == 2 and numba.config.DISABLE_JIT"
    )
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    env = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": path}
    assert subprocess.run([sys.executable, "-c", code], env=env).returncode == 0


def test_private_nrt_option_still_stops_compiled_code_from_allocating():
    # `_nrt` is the one private name of numba in use. Run this before raising numba's upper bound.
    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        compiled("an allocation")(lambda n: np.empty(n).size)(3)

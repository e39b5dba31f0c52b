import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("plants", "controllers", "sim", "scenarios")
SOURCES = [file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")]


def test_imports_are_relative():
    absolute = re.compile(r"^ *(from|import) mpcsim\b", re.MULTILINE)
    assert SOURCES
    assert [file for file in SOURCES if absolute.search(file.read_text(encoding="utf-8"))] == []


def test_a_plain_run_imports_no_slow_library():
    code = (
        "import sys; from mpcsim import controllers, plants, sim;"
        "import mpcsim.controllers.optimizers.peak; sim.run('wood-berry'); sim.run('masses');"
        "print({'control', 'numba', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "set()\n"

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ONLY_FOR_SIM = {"sim", "simpy", "ruamel", "matplotlib", "pandas", "typer", "rich", "jinja2", "dask"}
FORBIDDEN = {"plants": {"controllers", *ONLY_FOR_SIM}, "controllers": ONLY_FOR_SIM, "sim": set()}


def imported(file):
    """The top-level folders and the libraries that a source file imports."""
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) - node.level + 1] if node.level else ()
            yield (*start, *(node.module or node.names[0].name).split("."))[0]


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_run_one_way_and_are_relative(folder):
    files = sorted((ROOT / folder).rglob("*.py"))
    found = {str(file): set(imported(file)) & {"mpcsim", *FORBIDDEN[folder]} for file in files}
    assert files
    assert {file: names for file, names in found.items() if names} == {}


def test_a_plain_run_imports_no_slow_library():
    code = (
        "import sys; from mpcsim import controllers, plants, sim; sim.run('wood-berry');"
        "print({'control', 'numba', 'matplotlib', 'dask'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "set()\n"


def test_every_package_is_installed():
    files = [file for top in (*FORBIDDEN, "scenarios") for file in (ROOT / top).rglob("*.py")]
    packages = {".".join(("mpcsim", *file.relative_to(ROOT).parts[:-1])) for file in files}
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert set(settings["tool"]["setuptools"]["packages"]) == packages

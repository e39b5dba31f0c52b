"""What all tests share: one BLAS thread, no display, and where and when each one runs."""

import gc
import os

import pytest

from mpcsim.sim import forking

# Set before the libraries load, and so also for every process that a test starts.
for pool in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{pool}_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"

# xdist has the other cores. `test_forking.py`, and commands that are processes, do fork.
forking._MOST_CORES = 1

# Under xdist a file stays on one worker, so its fixtures are built once. The files of a group stay
# together too: the first two have numba compile a solver, and the third shares `shipped_runs`.
GROUPS = {
    "peak": ["peak_loop", "peak_planner", "peak_riccati", "peak_scenario", "peak_solver"],
    "mu": ["mu_approximate", "mu_bounds", "mu_compiled", "mu_published", "mu_sweep"],
    "shipped": ["check", "events", "shipped_scenarios"],
}
# These start first, so that the workers end together. The second needs no compiled code.
LONGEST = ["peak", "robust_loop", "shipped", "study_engines", "fitting", "mutations", "tutorial"]


def group_of(item):
    name = item.path.stem.removeprefix("test_")
    return next((group for group, names in GROUPS.items() if name in names), name)


@pytest.hookimpl(tryfirst=True)  # xdist reads the marks in this hook too
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group_of(item)))
    places = {group: place for place, group in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(group_of(item), len(places)))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Imported modules are never garbage, and searching them again and again takes seconds."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture
def no_images(monkeypatch):
    """Figures are listed and saved, but a stand-in takes the place of each image."""
    monkeypatch.setattr("mpcsim.sim.figures.plot.Plot.png", b"image")

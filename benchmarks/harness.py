"""What the benchmarks share: one BLAS thread, best-of timing, and Markdown tables."""

import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits


def start(title: str, *packages: str) -> None:
    """Hold the loaded BLAS libraries to one thread, and print what the figures depend on."""
    threadpool_limits(1)
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *packages))
    print(f"# {title}\n")
    print(f"{_processor()}, {os.cpu_count()} cores, one BLAS thread.")
    print(f"Python {platform.python_version()}, {versions}.\n", flush=True)


def best_time(work: Callable[[], object], repeats: int = 5, budget: float = 2.0) -> float:
    """Return the least seconds of up to `repeats` calls, stopping once `budget` is spent."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it arrives, so that a long benchmark shows its progress."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()

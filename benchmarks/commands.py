"""The time that a user waits for `mpcsim run` and `mpcsim check`, by phase.

    python benchmarks/commands.py [NAME ...]

Each command is a process of its own, timed by the clock, with the compiled solver at hand. The
phases are those that a terminal shows. The review runs beside the others, so its column holds only
the wait that is left after the figures. CPU time includes the workers'. The yardstick is a process
that only imports the libraries that a run cannot do without.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

LIBRARIES = "import scipy.linalg, scipy.sparse, pydantic.main, pandas, matplotlib.figure, typer"
PHASES = {
    "Load": ["Loading the scenario and designing its controllers"],
    "Simulate": ["Simulating"],
    "Tables": ["Saving the tables", "Judging the outcome"],
    "Figures": ["Making the figures"],
    "Review": ["Reviewing"],
    "Report": ["Making the report"],
}


def timed_command(file, *words):
    """In the command's process: a stopwatch takes the place of the progress bar."""
    from mpcsim.sim import cli

    seconds = Counter()

    @contextmanager
    def stopwatch(title):
        started = time.perf_counter()
        yield lambda done, total: None
        seconds[title] += time.perf_counter() - started

    cli.common.progress_bar = cli.results.progress_bar = cli.check.progress_bar = stopwatch
    sys.argv[1:] = words
    try:
        cli.main()
    finally:
        Path(file).write_text(json.dumps(seconds), encoding="utf-8")


def process(*words):
    """Its seconds by the clock, and of CPU."""
    before, started = os.times(), time.perf_counter()
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=False)
    if done.returncode not in (0, 1) or "Traceback" in done.stderr:  # 1 is a failed review
        raise RuntimeError(f"{words} ended with status {done.returncode}: {done.stderr}")
    return time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4])


def command(*words):
    """The same for `mpcsim`, and the seconds of its phases."""
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "phases.json"), ["--out", f"{folder}/out"] * (words[0] == "run")
        clock, cpu = process(__file__, "--timed", file, *words, *out)
        return clock, cpu, json.loads(file.read_text(encoding="utf-8"))


def row(name, yardstick):
    run, run_cpu, seconds = command("run", name, "--time-limit", "inf")
    check, check_cpu, _ = command("check", name, "--time-limit", "inf")
    phases = [sum(seconds.get(title, 0.0) for title in titles) for titles in PHASES.values()]
    figures = [*phases, run, run_cpu, run / yardstick, check, check_cpu]
    return [name, *(f"{figure:.1f}" for figure in figures)]


def main(names):
    import harness

    from mpcsim import sim
    from mpcsim.sim.scenario.shipped import shipped

    harness.start("Whole commands", "pandas", "matplotlib")
    sim.load("uncertain-fir")  # compiles the solver, if need be
    yardstick = min(process("-c", LIBRARIES)[0] for _ in range(3))
    starts = [[f"`mpcsim {words}`", command(*words.split())[0]] for words in ("--help", "list")]
    harness.print_table(["Start", "Seconds"], [["importing the libraries", yardstick], *starts])
    header = ["Scenario", *PHASES, "`run`", "its CPU", "`run` / importing", "`check`", "its CPU"]
    harness.print_table(header, (row(name, yardstick) for name in names or shipped()))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--timed"]:
        timed_command(*sys.argv[2:])
    else:
        main(sys.argv[1:])

"""Throughput and memory of `sim.compare`.

Cost: CPU time of a study in one process, from its first finished run to its last. A run is every
controller of the scenario against one plant. The peer is a plain loop over `sim.run` on the same
plants, which loads a scenario, designs its controllers, runs their monitors and makes tables for
every run. The two take turns, run by run, so that a busy machine slows both alike.

The other rows are whole studies in fresh processes, saved to a folder with figures and report.

Scaling: the shipped Wood-Berry scenario. Throughput is counted from the first finished run to the
last, which leaves out starting the workers and drawing the report; the whole time is beside it.

Size: a first-order loop with dead time, one QP controller and 101 samples, so that 10,000 runs
fit in the time allowed. Memory is resident memory, sampled every 0.2 s, of the main process and
of its largest child. The last column is what the runs' trajectory tables would take if kept.
"""

import json
import subprocess
import sys
import tempfile
import time

import harness
import numpy as np
import psutil

SCALING_RUNS = 400
COST_RUNS = {"small": 60, "wood-berry": 20, "siso-mismatch": 20, "two-by-two": 20, "shell": 4}
SMALL = {
    "time": {"sample": 1, "duration": 100},
    "inputs": {"u": {"min": -2, "max": 2}},
    "outputs": {"y": {"setpoint": 1, "noise": 0.01}},
    "model": {"type": "transfer", "channels": {"y": {"u": {"gain": 2, "lags": [10], "delay": 3}}}},
    "uncertainty": {"gain": {"gains": {"y": {"u": 1}}}, "delay": {"delays": {"y": {"u": 2}}}},
    "controllers": {"mpc": {"optimizer": {"type": "qp", "horizon": 20, "move_weights": 5}}},
}


def study(name: str, runs: int, workers: int) -> None:
    """What the fresh process does. It prints its runs a second."""
    from mpcsim import sim

    arrivals = []
    with tempfile.TemporaryDirectory() as folder:
        sim.compare(
            SMALL if name == "small" else name,
            runs,
            workers=workers,
            out=folder,
            progress=lambda done, _: arrivals.append(time.perf_counter()) if done else None,
        )
    print(json.dumps((len(arrivals) - 1) / (arrivals[-1] - arrivals[0])))


def measure(name: str, runs: int, workers: int) -> tuple[float, float, float, float]:
    """Runs a second, seconds in all, and peak MB of the main process and of a worker."""
    started, main, worker = time.perf_counter(), 0, 0
    command = [sys.executable, __file__, name, str(runs), str(workers)]
    with psutil.Popen(command, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            try:
                main = max(main, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children())])
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.2)
        return json.load(process.stdout), time.perf_counter() - started, main / 1e6, worker / 1e6


def cost(name: str, runs: int) -> list[object]:
    """A row of the first table."""
    from mpcsim import sim

    scenario = SMALL if name == "small" else name
    drawn = sim.compare(scenario, runs, workers=1)
    plants = [drawn.replay(run).data for run in range(runs)]
    stamps = []

    def take_turn(done: int, _: int) -> None:
        if 0 < done <= runs:
            started = time.process_time()
            sim.run(plants[done - 1])
            stamps.append((started, time.process_time()))

    sim.compare(scenario, runs, workers=1, progress=take_turn)
    starts, ends = np.transpose(stamps)
    own, peer = np.mean(starts[1:] - ends[:-1]), np.mean(ends[1:] - starts[1:])
    return [name, len(drawn.scenario.spec.controllers), 1 / own, 1 / peer, peer / own]


def main() -> None:
    from mpcsim import sim

    harness.start("Studies over the uncertainty set", "joblib")
    harness.print_table(
        ["scenario", "controllers", "study (runs/s)", "loop over sim.run (runs/s)", "ratio"],
        (cost(name, runs) for name, runs in COST_RUNS.items()),
    )
    one, two = (measure("wood-berry", SCALING_RUNS, workers) for workers in (1, 2))
    harness.print_table(
        [f"Wood-Berry, {SCALING_RUNS} runs", "runs/s", "against one worker", "whole study (s)"],
        [["one worker", one[0], 1.0, one[1]], ["two workers", two[0], two[0] / one[0], two[1]]],
    )
    kept = sim.run(SMALL).trajectories.memory_usage().sum() / 1e6
    harness.print_table(
        ["runs, two workers", "runs/s", "whole (s)", "main (MB)", "worker (MB)", "if kept (MB)"],
        ([runs, *measure("small", runs, 2), runs * kept] for runs in (1000, 10_000)),
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        study(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
    else:
        main()

"""The time of a finished review, beside that of simulating the same scenario.

    python benchmarks/review_time.py [NAME ...]

Both start from the loaded scenario, with the compiled solver at hand. `10x20` is the synthetic unit
of `units.py`, with firm limits and 150 samples. Times are processor time.
"""

import math
import sys
import time

import harness
import units

from mpcsim import sim


def seconds(work, *arguments, **keywords):
    started = time.process_time()
    return work(*arguments, **keywords), time.process_time() - started


def main(names):
    harness.threadpool_limits(1)
    print("| Scenario | Simulation (s) | Review (s) | Ratio | Verdicts |\n|---|---|---|---|---|")
    for name in names:
        scenario = sim.load(units.unit(10, 20) if name == "10x20" else name)
        scenario.prepare()
        _, simulated = seconds(sim.run, scenario)
        review, reviewed = seconds(sim.check, scenario, time_limit=math.inf)
        verdicts = ", ".join(review.verdicts.values())
        figures = f"{simulated:.2f} | {reviewed:.2f} | {reviewed / simulated:.1f}"
        print(f"| {name} | {figures} | {verdicts} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["wood-berry", "shell", "10x20", "refinery"])

"""`tune` against the best of a grid of one common move weight, on seeded synthetic loops.

Both are judged by `compare` on plants and noise of another seed, which the search never met. The
grid is given every advantage: it picks its weight on those very plants, and need not pass `check`.
"""

import argparse
import math
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from harness import print_table

from mpcsim import sim

GRID = np.geomspace(1e-2, 1e4, 20)
PLANTS, FIRST_PLANTS = 32, 2
SETS = {"All 64 plants": ("sobol", "corners"), "The 32 inner ones": ("sobol",)}


def loop(seed: int) -> dict:
    """From 1 x 1 to 4 x 4, with uncertain gains, lags and dead times, noise, steps and an upset."""
    rng, size = np.random.default_rng(seed), 1 + seed % 4
    inputs, outputs = ([f"{letter}{k}" for k in range(size)] for letter in "uy")

    def channel(is_paired: bool) -> dict:
        gain = rng.uniform(0.5, 3) * (1 if is_paired else rng.uniform(-0.5, 0.5) / size**0.5)
        lags = rng.uniform(3, 20, rng.integers(1, 3)).round(1).tolist()
        return {"gain": round(gain, 2), "lags": lags, "delay": int(rng.integers(1, 7))}

    channels = {
        y: {u: channel(i == j) for j, u in enumerate(inputs)} for i, y in enumerate(outputs)
    }
    error = {"gain": round(rng.uniform(0.1, 0.3), 2), "lag": 0.2, "delay": 1}
    steps = [{"at": 5 + 20 * k, "setpoint": {y: (-1) ** k}} for k, y in enumerate(outputs)]
    optimizer = {"type": "qp", "horizon": 40, "moves": [1, 1, 2, 4, 8], "move_weights": 1}
    return {
        "seed": seed,
        "time": {"sample": 1, "duration": 200},
        "inputs": {u: {"min": -5, "max": 5} for u in inputs},
        "outputs": {y: {"setpoint": 0, "noise": 0.02} for y in outputs},
        "model": {"type": "transfer", "channels": channels},
        "uncertainty": {"error": {"each": error}},
        "controllers": {
            "mpc": {
                "estimator": {"type": ("bias", "kalman")[seed // 4 % 2]},
                "optimizer": optimizer,
            }
        },
        "events": [*steps, {"at": 130, "offset": {outputs[0]: 0.5}}],
    }


def worst(scenario: sim.Scenario, sampling: str, plants: int, weight: float | None = None) -> float:
    """The worst IAE on the first so many plants of another seed."""
    overrides = {"seed": scenario.spec.seed + 1000}
    overrides |= {} if weight is None else {"controllers.mpc.optimizer.move_weights": weight}
    study = sim.compare(
        sim.load(scenario, overrides=overrides), plants, sampling=sampling, workers=1
    )
    return float(study.runs["iae"].max())


def ratios(stated: sim.Scenario, tuned: sim.Scenario) -> list[float]:
    """The tuned worst case over the grid's best, on each set of plants."""
    on_grid, found = cache(partial(worst, stated)), []
    for samplings in SETS.values():
        bounds = {w: max(on_grid(how, FIRST_PLANTS, w) for how in samplings) for w in GRID.tolist()}
        best = math.inf
        for weight in sorted(bounds, key=bounds.get):
            if bounds[weight] < best:  # or else it has lost on the first plants already
                best = min(best, max(on_grid(how, PLANTS, weight) for how in samplings))
        found.append(max(worst(tuned, how, PLANTS) for how in samplings) / best)
    return found


def measure(seed: int) -> tuple[int, list[float], float]:
    """The loop's size, its ratios, and the CPU seconds of the search."""
    scenario, started = sim.load(loop(seed)), time.process_time()
    tuning = sim.tune(scenario, workers=1)
    seconds = time.process_time() - started
    if not (tuning.passed and sim.check(tuning.scenario).passed):
        raise SystemExit(f"loop {seed} does not pass:\n{tuning}")
    found = ratios(scenario, tuning.scenario)
    print(f"loop {seed}: {np.round(found, 3)} in {seconds:.1f} s", flush=True)
    return 1 + seed % 4, found, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=20)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(measure, range(parser.parse_args().loops)))
    groups = {f"{size} x {size}": {size} for size in (1, 2, 3, 4)} | {"2 x 2 to 4 x 4": {2, 3, 4}}
    rows = []
    for title, sizes in groups.items():
        if own := [result for result in results if result[0] in sizes]:
            columns = zip(*(found for _, found, _ in own), strict=True)
            cells = [f"{f(each) - 1:+.1%}" for each in columns for f in (statistics.median, max)]
            rows.append([title, *cells, f"{statistics.median(s for *_, s in own):.0f}"])
    header = [text for name in SETS for text in (f"{name}: median", "least gain")]
    print_table(["Loops", *header, "CPU s to tune"], rows)


if __name__ == "__main__":
    main()

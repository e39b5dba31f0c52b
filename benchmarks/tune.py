"""`tune` against the best of a grid of one common move weight, on seeded synthetic loops.

Both are judged by `compare` on plants and noise of another seed, which the search never met. The
grid is given every advantage: it picks its weight on those very plants, and need not pass `check`.
"""

import argparse
import math
import statistics
import time

import numpy as np

from mpcsim import sim

GRID = np.geomspace(1e-2, 1e4, 20)
PLANTS, FIRST_PLANTS = 32, 2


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


def worst(scenario: sim.Scenario, sampling: str, plants: int, **overrides: float) -> float:
    """The worst IAE on the first so many plants of another seed."""
    other = sim.load(scenario, overrides={"seed": scenario.spec.seed + 1000, **overrides})
    return float(sim.compare(other, plants, sampling=sampling, workers=1).runs["iae"].max())


def best_of_grid(scenario: sim.Scenario, sampling: str) -> float:
    """A weight that has lost on the first plants needs no more."""
    weights = [{"controllers.mpc.optimizer.move_weights": float(weight)} for weight in GRID]
    bounds = [worst(scenario, sampling, FIRST_PLANTS, **each) for each in weights]
    best = math.inf
    for k in np.argsort(bounds):
        if bounds[k] < best:
            best = min(best, worst(scenario, sampling, PLANTS, **weights[k]))
    return best


def measure(seed: int) -> tuple[int, list[float], float]:
    """The size, the tuned worst case over the grid's for each sampling, and the CPU seconds."""
    scenario, started = sim.load(loop(seed)), time.process_time()
    tuning = sim.tune(scenario, runs=2, workers=1)
    seconds = time.process_time() - started
    if not (tuning.passed and sim.check(tuning.scenario).passed):
        raise SystemExit(f"loop {seed} does not pass:\n{tuning}")
    ratios = [
        worst(tuning.scenario, sampling, PLANTS) / best_of_grid(scenario, sampling)
        for sampling in ("sobol", "corners")
    ]
    print(f"loop {seed}: {ratios[0]:.3f} {ratios[1]:.3f} in {seconds:.1f} s", flush=True)
    return 1 + seed % 4, ratios, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=20)
    results = [measure(seed) for seed in range(parser.parse_args().loops)]
    print("\n| Loops | Sobol plants: median | worst | Corners: median | worst | Time to tune |")
    print("|---|---|---|---|---|---|")
    groups = {f"{size} x {size}": {size} for size in (1, 2, 3, 4)} | {"2 x 2 to 4 x 4": {2, 3, 4}}
    for title, sizes in groups.items():
        if own := [result for result in results if result[0] in sizes]:
            changes = zip(*(ratios for _, ratios, _ in own), strict=True)
            cells = [f"{f(each) - 1:+.1%}" for each in changes for f in (statistics.median, max)]
            seconds = statistics.median(seconds for *_, seconds in own)
            print(f"| {title} | {' | '.join(cells)} | {seconds:.0f} s |")


if __name__ == "__main__":
    main()

"""The Tennessee Eastman process under its PI loops: a step test, a fit, and MPC on top.

    pip install tep-studio      # it compiles, so it needs a C compiler
    python tennessee_eastman.py [FOLDER]

The MPC moves two setpoints of the PI loops, to hold the product's quality and its flow. Every time
is in hours. The test data, the fitted scenario and the figures are written to a new FOLDER.
"""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tep_studio import TEP_SCHEMA, TennesseeEastmanProcess
from tep_studio.control import RickerMultiLoopController

from mpcsim import sim

SAMPLE = 0.25  # the period of the product's analyser
PI_PERIOD = 0.002
REST = 24  # for the PI loops to settle before the step test
HOURS, SEEDS = 40, (1, 2)
BASE_CASE = {"g_setpoint": 53.724, "flow_setpoint": 22.949}
CONTROLLED = ("product_g", "product_flow")
UPSETS = {0: "none", 1: "IDV 1: feed step", 8: "IDV 8: feed varies", 13: "IDV 13: kinetics drift"}
METERS = {
    "product_g": "stripper_underflow_G_concentration",
    "product_flow": "stripper_underflow",
    "pressure": "reactor_pressure",
}


class TennesseeEastman:
    """The process with its PI loops closed, as a plant that steps itself."""

    def __init__(self, upset=0):
        self.idv = (np.arange(1, 29) == upset).astype(float)
        self.columns = [TEP_SCHEMA.index("measurements", meter) for meter in METERS.values()]

    def reset(self, seed):
        self.process = TennesseeEastmanProcess(solver_method="Euler")
        self.meters, info = self.process.reset(seed=seed + 1)  # its generator sticks at 0
        self.loops = RickerMultiLoopController()
        self.loops.reset(self.meters)
        self.scans = [self.scan(info["objective_terms"])]

    def step(self, inputs, disturbances, duration):
        self.loops.setpoints = replace(
            self.loops.setpoints,
            pct_g=inputs["g_setpoint"],
            production_rate=inputs["flow_setpoint"],
        )
        self.scans = []
        for _ in range(round(duration / PI_PERIOD)):
            valves, _ = self.loops.compute_action(self.meters, time=self.process.time)
            done = self.process.advance(valves, control_interval=PI_PERIOD, disturbances=self.idv)
            if done.shutdown_status["terminated"]:
                raise RuntimeError(done.shutdown_status["message"])
            self.meters = done.measurements
            self.scans.append(self.scan(done.objective_terms))

    def outputs(self):
        """Means over the last sample, as a historian keeps them."""
        return dict(zip([*METERS, "cost"], np.mean(self.scans, axis=0), strict=True))

    def scan(self, costs):
        return [*self.meters[self.columns], costs["operating_cost_internal_per_hour"]]


class Hold:
    """No MPC: the PI loops keep their setpoints."""

    def move(self, now):
        return now.previous


def step_test(file):
    """Move each setpoint up and down, at other times than its neighbour, with no upset."""
    steps = {
        "g_setpoint": {0: 0, 2: 2, 14: -2, 34: 2, 42: -2, 50: 2, 76: -2, 92: 0},
        "flow_setpoint": {0: 0, 8: 0.4, 26: -0.4, 58: 0.4, 68: -0.4, 84: 0.4, 100: 0},
    }
    times = np.arange(-REST, 120, SAMPLE)
    moves = pd.DataFrame(steps).reindex(times).ffill().fillna(0) + pd.Series(BASE_CASE)
    plant, rows = TennesseeEastman(), []
    plant.reset(0)
    for time, inputs in moves.to_dict(orient="index").items():
        rows.append({"time (h)": time, **inputs, **plant.outputs()})
        plant.step(inputs, {}, SAMPLE)
    pd.DataFrame(rows)[times >= 0].to_csv(file, index=False)


def fit(data, scenario):
    columns = ["--time", "1", "--inputs", ",".join(BASE_CASE), "--outputs", ",".join(CONTROLLED)]
    command = ["mpcsim", "fit", data, *columns, "--sample", str(SAMPLE), "--out", scenario]
    subprocess.run(command, check=True)


def closed_loop(scenario, upset, seed):
    """The fitted model and its first tuning, against the process itself."""
    changes = {
        "plant": TennesseeEastman(upset),
        "seed": seed,
        "time.duration": HOURS,
        "events": [],
        "outputs.pressure": {"nominal": 2705, "measured": False},
        "outputs.cost": {"nominal": 170, "measured": False},
        "controllers.pi": {"optimizer": {"type": "python", "controller": Hold}},
    }
    changes |= {f"outputs.{name}.noise": 0 for name in CONTROLLED}  # the process makes its own
    result = sim.run(sim.load(scenario, overrides=changes))
    if (result.metrics["status"] != "finished").any():
        sys.exit(result.events["message"].iloc[-1])
    return result.trajectories.assign(upset=UPSETS[upset], seed=seed)


def scores(rows):
    """The setpoints are where the PI loops rest with no upset, so they start without an offset."""
    errors = {name: rows[name] - rows[f"{name}.setpoint"] for name in CONTROLLED}
    rms = {f"rms {name}": np.sqrt((error**2).mean()) for name, error in errors.items()}
    return pd.Series(rms | {"peak pressure": rows["pressure"].max(), "cost": rows["cost"].mean()})


def draw(runs, file):
    shown = runs[(runs["seed"] == SEEDS[0]) & (runs["upset"] != "none")]
    labels = {
        "product_g": "G in product (mol %)",
        "product_flow": "product flow (m³/h)",
        "pressure": "reactor pressure (kPa)",
    }
    figure, axes = plt.subplots(3, 3, figsize=(10, 6), sharex=True, sharey="row", layout="tight")
    for column, (upset, rows) in zip(axes.T, shown.groupby("upset", sort=False), strict=True):
        for axis, name in zip(column, labels, strict=True):
            for controller, label, colour in (("pi", "PI alone", "C1"), ("mpc", "with MPC", "C0")):
                own = rows[rows["controller"] == controller]
                axis.plot(own["time"], own[name], colour, linewidth=1, label=label)
            if name in CONTROLLED:
                axis.plot(own["time"], own[f"{name}.setpoint"], "k--", linewidth=0.8)
        column[0].set_title(upset)
        column[-1].set_xlabel("time (h)")
    for axis, label in zip(axes[:, 0], labels.values(), strict=True):
        axis.set_ylabel(label)
    axes[0, 0].legend()
    figure.savefig(file, dpi=90)


def main(folder="tennessee-eastman"):
    folder = Path(folder)
    folder.mkdir(parents=True)
    step_test(folder / "test.csv")
    fit(folder / "test.csv", folder / "fitted.yaml")
    runs = pd.concat(closed_loop(folder / "fitted.yaml", u, s) for u in UPSETS for s in SEEDS)
    print(runs.groupby(["upset", "controller"], sort=False).apply(scores).round(3).to_string())
    draw(runs, folder / "tennessee_eastman.png")


if __name__ == "__main__":
    main(*sys.argv[1:])

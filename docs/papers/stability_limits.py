"""Al-Shammari and Forbes (2007): Figures 2 to 4, and the limits of both examples.

python docs/papers/stability_limits.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mpcsim import controllers, plants, sim

BLUE, ORANGE, RED = "#0072B2", "#D55E00", "#B2182B"
INF, SETPOINT = np.inf, 0.2
EXAMPLE_1 = {"c": [2, 3], "A_eq": [[0.5, 1]], "b_eq": [1], "bounds": (-1, 1)}
EXAMPLE_2 = {
    "c": [-0.2, -0.1, 1, 1.5],
    "A_eq": [[2, 3, -1, 0], [-1, -2, 0, -1]],
    "b_eq": [0, 0],
    "bounds": [(-1, 1), (-1, 1), (-0.5, 0.5), (-0.5, 0.5)],
}


class SoftSetpoint:
    """Figure 4's optimizer: a QP that weighs the setpoint of y against the LP's target for u.

    A scenario's setpoint would bind the LP too, and leave its costs nothing to choose.
    """

    def __init__(self):
        signals = plants.Signals(
            inputs={"u": {"min": -1, "max": 1}},
            outputs={"y": {"nominal": 1, "setpoint": SETPOINT}, "u_applied": {"setpoint": 0}},
        )
        channels = {"y": {"u": {"gain": -0.5, "lags": [10]}}, "u_applied": {"u": 1}}
        self.stack = controllers.Stack(
            plants.Model(signals, plants.Transfer(channels=channels), sample=20),
            estimator=controllers.Bias(),
            optimizer=controllers.Qp(horizon=20, moves=10, move_weights=0.3),
        )

    def move(self, now):
        self.stack.goals.set_setpoints({"u_applied": now.input_targets[0]})
        return self.stack.step([now.readings[0], now.previous[0]])


def loop(controller, **parts):
    """One controller of the shipped scenario, with some parts replaced."""
    changes = {"time.duration": 800, "model.channels.y.u.lags": [10]}
    scenario = sim.load("siso-mismatch", overrides=changes).data
    scenario["controllers"] = {controller: scenario["controllers"][controller] | parts}
    return sim.run(scenario)


def feasible_region(axes):
    axes.fill([-1, 1, 1, -1], [-1, -1, 1, 1], color="0.93")
    axes.plot([-0.5, 1.3], [1.25, 0.35], "--", color=BLUE, linewidth=1, label="model, bias 0")
    axes.plot([0, 1], [1, 0.5], color=BLUE, linewidth=4, label="feasible")
    for costs, colour in (([2, 3], RED), ([1.66, 3.34], ORANGE)):
        best = controllers.stability_limits(**EXAMPLE_1 | {"c": costs}).x
        axes.plot(*best, "o", color=colour, markersize=8, label=f"best for costs {costs}")
    axes.set(xlabel="u", ylabel="y", title="Figure 2: the feasible region")
    axes.legend(loc="lower left", frameon=False, borderaxespad=1.5)


def trends(pair, result, title):
    rows = result.trajectories
    for axes, name in zip(pair, "yu", strict=True):
        axes.plot(rows["time"], rows[name], color=BLUE, label="plant")
        axes.step(
            rows["time"], rows[f"{name}.target"], "--", color=ORANGE, where="post", label="target"
        )
        axes.set_ylabel(name)
    pair[0].set_title(title)
    pair[1].set_xlabel("time")


def compare(title, ours, printed):
    def text(values):
        return "(" + ", ".join(f"{value + 0.0:.4g}" for value in values) + ")"

    print(f"| {title} | {text(ours)} | {text(printed)} |")


def print_numbers(cycle, mpc):
    print("| | mpcsim | printed |\n|---|---|---|")
    first, second = (controllers.stability_limits(**lp) for lp in (EXAMPLE_1, EXAMPLE_2))
    compare("Example 1: optimum", first.x, [0, 1])
    compare("cost of u", first.simultaneous.costs[0], [-0.333, INF])
    compare("cost of y", first.simultaneous.costs[1], [-INF, 0.333])
    compare("bias", first.individual.b_eq[0], [-0.5, 0.5])
    targets = cycle.trajectories[["u.target", "y.target"]][-100:].round(2)
    compare("Figure 3: the cycle's ends", [*targets.max(), *targets.min()], [1, 1, -1, -1])

    compare("Example 2: optimum", second.x, [-1, 0.75, 0.25, -0.5])
    prices = second.shadow_prices
    compare("multipliers", np.abs([*prices.b_eq, *prices.lower[[0, 3]]]), [1, 1.45, 0.35, 0.05])
    box, signals = second.simultaneous, ["u1", "u2", "y1", "y2"]
    for part, ranges, printed in (
        ("cost", box.costs, [(-0.2278, INF), (-2.375, 0.0167), (-0.227, 0.0167), (-0.0167, INF)]),
        ("max", box.upper, [(-1.9545, INF), (-0.1768, INF), (-0.0455, INF), (-0.9444, INF)]),
        # The paper ranges minus each lower limit, so its two ends change places and signs.
        ("min", box.lower, [(-0.0556, 0.0455), (-INF, 1.6717), (-INF, 0.5), (-0.0455, 0.0556)]),
    ):
        for signal, ours, theirs in zip(signals, ranges, printed, strict=True):
            compare(f"{part} of {signal}", ours, theirs)
    for signal, ours in zip(signals[2:], box.b_eq, strict=True):
        compare(f"bias of {signal}", ours, [-0.0455, 0.0556])
    y, cycles = mpc.trajectories["y"][-100:], mpc.metrics.loc["mpc", "cycling"]
    print(f"\nFigure 4: y swings from {y.min():.2f} to {y.max():.2f}. A sustained cycle: {cycles}")


def main(folder):
    cycle = loop("target-only")
    mpc = loop("mpc", period=20, optimizer=controllers.PythonOptimizer(controller=SoftSetpoint))
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    axes = figure.subplot_mosaic("abc;ade")
    feasible_region(axes["a"])
    trends([axes["b"], axes["d"]], cycle, "Figure 3: the target alone cycles")
    trends([axes["c"], axes["e"]], mpc, "Figure 4: so does the MPC")
    axes["c"].axhline(SETPOINT, linestyle=":", color="black", label="setpoint")
    figure.legend(
        *axes["c"].get_legend_handles_labels(), loc="outside lower right", ncols=3, frameon=False
    )
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "stability_limits.png", dpi=85, metadata={"Software": None})
    print_numbers(cycle, mpc)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

"""What robustness buys: five controllers, each tuned at the same period and the same input travel.

    python benchmarks/robustness.py [SCENARIO ...]

It prints a table for each scenario, and draws its trade-off curves into docs/robustness/.
"""

import argparse
from pathlib import Path

from harness import print_table

from mpcsim import sim

PICTURES = Path(__file__).parents[1] / "docs" / "robustness"
SHOWN = {
    "iae": "IAE",
    "peak_error": "peak error",
    "limit_violation": "limit violation",
    "economic_cost": "cost",
}


def field(
    loops: dict,
    plan: dict,
    costs: dict | None = None,
    period: float | None = None,
    estimator: dict | None = None,
    peak: dict | None = None,
    **robust_lp: bool,
) -> dict:
    """All start from the same plan, and differ only in the part that is robust."""
    common = {"period": period, "estimator": estimator or {"type": "kalman"}}
    target = {"type": "lp", "costs": costs} if costs else None
    robust_target = {"type": "robust_lp", "costs": costs or {}, **robust_lp}
    qp = {"type": "qp", **plan}
    return {
        "pid": {"period": period, "optimizer": {"type": "pid", "loops": loops}},
        "qp": common | {"target": target, "optimizer": qp},
        "robust_lp": common | {"target": robust_target, "optimizer": qp},
        "robust_qp": common | {"target": target, "optimizer": qp | {"type": "robust_qp"}},
        "peak": common
        | {"target": target, "optimizer": qp | {"type": "peak", "robust": True, **(peak or {})}},
    }


def pi(output: str, gain: float, integral: float) -> dict:
    return {"output": output, "gain": gain, "integral": integral}


CONTESTS = {
    "wood-berry": (
        {"metric": "iae", "max_travel": 1.5},
        field(
            {"reflux": pi("top", 0.2, 10), "steam": pi("bottom", -0.04, 25)},
            {"horizon": 30, "moves": 8, "move_weights": 30, "softness": {"bottom": 0.2}},
            period=2,
        ),
    ),
    "shell": (
        {"metric": "limit_violation", "max_travel": 6},
        field(
            {"top_draw": pi("top_end", 0.1, 80), "side_draw": pi("side_end", 0.1, 80)},
            {
                "horizon": 30,
                "moves": 5,
                "output_weights": {"top_end": 1, "side_end": 1},
                "move_weights": 5,
                "input_weights": 0.5,
                "softness": 0.2,
            },
            {"bottoms_duty": 1},
            period=8,
            estimator={"type": "kalman", "disturbances": "modelled"},
            peak={"input_weights": 40, "final_weight": 16},
            setpoints_first=True,
        ),
    ),
    "uncertain-fir": (
        {"metric": "peak_error", "max_travel": 30},
        field(
            {"u": pi("y", 1, 10)},
            {"horizon": 30, "moves": 20, "move_weights": 0.01, "preview": True},
            estimator={"type": "bias", "filter": 0.1},
        ),
    ),
}


def contest(name: str, effort: float) -> None:
    options, controllers = CONTESTS[name]
    scenario = sim.load(name, overrides={"controllers": controllers})
    tuning = sim.tune(scenario, effort=effort, **options)
    print(f"## {name}\n\n{tuning}\n")
    tuned = tuning.runs[tuning.runs["tuning"] == "after"].groupby("controller", sort=False)
    shown = [metric for metric in SHOWN if metric in tuning.runs and tuning.runs[metric].any()]
    rows = (
        [f"`{controller}`", *runs[[*shown, "input_travel"]].max(), runs[tuning.metric].median()]
        for controller, runs in tuned
    )
    worst = [f"Worst {SHOWN[metric]}" for metric in shown]
    print_table(["Controller", *worst, "Worst travel", f"Median {SHOWN[tuning.metric]}"], rows)
    PICTURES.mkdir(exist_ok=True)
    tuning.plot().savefig(PICTURES / f"{name}.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(CONTESTS))
    parser.add_argument("--effort", type=float, default=1.0)
    arguments = parser.parse_args()
    for each in arguments.scenarios:
        contest(each, arguments.effort)

"""Small scenarios for the tests of studies, and what two equal studies have in common."""

import pandas as pd
from loops import qp, siso

from mpcsim import sim


def uncertain(duration=40, **sections):
    """Two controllers on a noisy loop with every kind of uncertainty. The fast one can diverge."""
    bias = {"type": "bias"}
    scenario = siso(
        {"gain": 2, "lags": [10], "delay": 3},
        y={"setpoint": 1, "noise": 0.01, "max": 1.3},
        duration=duration,
        uncertainty={
            "gain": {"gains": {"y": {"u": 1.4}}},
            "lag": {"lags": {"y": {"u": [4]}}},
            "delay": {"delays": {"y": {"u": 2}}},
            "valve": {"at": "inputs", "weight": 0.1},
        },
        controllers={
            "fast": qp(10, move_weights=0.01, estimator=bias),
            "slow": qp(10, move_weights=20, target={"type": "lp"}),
        },
    )
    return scenario | sections


def static(spread=0.5, **sections):
    """y(k+1) = gain u(k) under a bias update: the error is multiplied by 1 - filter * gain."""

    def stack(share):
        return {
            "estimator": {"type": "bias", "filter": share},
            "target": {"type": "lp"},
            "optimizer": {"type": "direct"},
        }

    scenario = siso(
        {"gain": 1},
        duration=40,
        uncertainty={"gain": {"gains": {"y": {"u": spread}}}},
        controllers={"full": stack(1), "half": stack(0.5)},
    )
    return scenario | sections


def compare(scenario, runs=None, **options):
    return sim.compare(scenario, runs, **{"workers": 1, **options})


def assert_same(first, second):
    for name in ("runs", "nominal", "worst", "bands"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)

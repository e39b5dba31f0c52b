"""A channel of each kind that an offset-free estimator must cope with."""

CHANNELS = {
    "stable": {"gain": 2, "lags": [10], "delay": 1.5},
    "pure gain": {"gain": 2},
    "integrating": {"gain": 0.1, "integrator": True, "lags": [3], "delay": 1.5},
    "double integrator": {"num": [0.1], "den": [1, 0, 0]},
    "unstable": {"num": [2], "den": [10, -1], "delay": 0.5},
    "inverse response": {"gain": 2, "lags": [10, 4], "leads": [-3]},
}

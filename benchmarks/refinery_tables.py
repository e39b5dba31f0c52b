"""Write the two synthetic tables of channels of the `refinery` scenario.

Eight columns stand in a ring, linked by their products and by heat exchange. Each has the same
pattern of gains, scattered by a seeded factor. A column also feels the two before it, more weakly
and later. The plant differs from the model by up to 20 % in each gain and lag, and by up to two
minutes in each dead time.
"""

from pathlib import Path

import numpy as np
import pandas as pd

COLUMNS = 8
# Half of each source's range. A gain below is the effect of that much, in the output's unit.
SOURCES = {"feed": 20, "reflux": 15, "duty": 5, "draw": 8, "bottoms": 20, "feed_temp": 5}
GAINS = {
    "top_impurity": [0.8, -1.2, 0.7, 0.0, 0.0, 0.2],
    "side_endpoint": [-3.0, -4.0, 6.0, 9.0, 0.0, 1.5],
    "bottom_impurity": [1.1, 0.7, -1.6, -0.5, 0.0, -0.3],
    "top_temp": [0.0, -6.0, 4.0, 1.5, 0.0, 1.0],
    "bottom_temp": [-4.0, -2.0, 8.0, 3.0, 0.0, 1.5],
    "pressure": [6.0, -3.0, 14.0, 0.0, 0.0, 3.0],
    "flooding": [4.0, 6.0, 5.0, -2.0, 0.0, 0.0],
    "coolant_valve": [5.0, 9.0, 13.0, 0.0, 0.0, 3.0],
    "tube_temp": [-6.0, 0.0, 22.0, 0.0, -5.0, 4.0],
    "level": [0.35, 0.1, -0.12, -0.14, -0.7, 0.0],
}
QUICK = ("pressure", "flooding", "coolant_valve", "tube_temp", "level")


def channels(rng):
    for column, back in np.ndindex(COLUMNS, 3):
        for output, gains in GAINS.items():
            for (source, span), gain in zip(SOURCES.items(), gains, strict=True):
                if back:
                    gain = np.abs(gains).max() * rng.choice([-1, 1]) * 0.12 / back
                if not gain or (back and rng.random() < 0.2):
                    continue
                is_level, pace = output == "level", 0.4 if output in QUICK else 1.0
                yield {
                    "output": f"{output}[{column + 1}]",
                    "source": f"{source}[{(column - back) % COLUMNS + 1}]",
                    "gain": gain / span * rng.uniform(0.7, 1.3),
                    "lag": pace * rng.uniform(8, 20),
                    "lag2": np.nan if is_level else pace * rng.uniform(1, 5),
                    "delay": pace * rng.uniform(0, 10) + back * rng.uniform(5, 10),
                    "integrator": "yes" if is_level else "",
                }


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    model = pd.DataFrame(channels(rng))
    plant = model.copy()
    for key in ("gain", "lag", "lag2"):
        plant[key] *= rng.uniform(0.8, 1.2, len(plant))
    plant["delay"] = np.maximum(plant["delay"] + rng.uniform(-2, 2, len(plant)), 0.0)
    for name, table in (("model", model), ("plant", plant)):
        file = Path(__file__).parents[1] / "scenarios" / f"refinery-{name}.csv"
        table.round({"delay": 1}).to_csv(
            file, index=False, float_format="%.3g", lineterminator="\n"
        )

"""A few plans of each controller, for the page to lay over what then happened."""

import pandas as pd

from ..scenario.errors import ScenarioError
from .plan_table import plan_table
from .result import Result


def sample_plans(result: Result) -> dict[str, dict[float, pd.DataFrame]]:
    """The tables of `Result.plan`, by controller and time.

    It leaves out a controller that makes no plan, or that cannot be replayed, and all times from
    the first move that a replay does not reproduce.
    """
    plans = {}
    for name in result.metrics.index:
        try:
            snapshots = result._plans.sample(name)
        except ScenarioError:
            continue
        if tables := [plan_table(result.scenario, snapshot) for snapshot in snapshots]:
            plans[name] = {float(table["time"].iloc[0]): table for table in tables}
    return plans

"""A few plans of each controller, for the page to lay over what then happened."""

from .plan_table import Columns, plan_columns
from .result import Result


def sample_plans(result: Result) -> dict[str, dict[float, Columns]]:
    """The columns of `Result.plan`, by controller and time.

    It leaves out a controller that makes no plan, and one of a saved run that the replay
    does not reproduce. `Result.plan` says why.
    """
    plans = {}
    for name in result.metrics.index:
        try:
            tables = [plan_columns(result.scenario, each) for each in result._plans.sample(name)]
        except Exception:  # a user's part may raise anything, and the page must still be written
            continue
        if tables:
            plans[name] = {float(table["time"][0]): table for table in tables}
    return plans

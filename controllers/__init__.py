"""What controls a plant: the stack, its parts, and the numerical methods behind them."""

from .estimators.bias import Bias
from .estimators.kalman import Kalman
from .estimators.projection import cost_by_order, reduced_order_estimator, solve_mdare
from .estimators.reduced import ReducedOrder
from .monitors.margins import Margins
from .monitors.mu import Mu
from .optimizers.direct import Direct
from .optimizers.modal import Modal
from .optimizers.peak import Peak, solve_peak_tracking
from .optimizers.pid import Pid
from .optimizers.qp import Qp
from .optimizers.robust_qp import RobustQp
from .own import PythonEstimator, PythonMonitor, PythonOptimizer, PythonTarget
from .robustness import approximate_mu, mu_bounds, mu_sweep
from .stack import Stack
from .targets.intervals import (
    column_deviations,
    column_tolerance,
    element_tolerances,
    interval_hull,
    rhs_deviations,
    rhs_tolerance,
    row_deviations,
    row_tolerance,
)
from .targets.lp import Lp, RobustLp
from .targets.sensitivity import feasible_ranges, gain_limits, stability_limits

__all__ = [
    "Bias",
    "Direct",
    "Kalman",
    "Lp",
    "Margins",
    "Modal",
    "Mu",
    "Peak",
    "Pid",
    "PythonEstimator",
    "PythonMonitor",
    "PythonOptimizer",
    "PythonTarget",
    "Qp",
    "ReducedOrder",
    "RobustLp",
    "RobustQp",
    "Stack",
    "approximate_mu",
    "column_deviations",
    "column_tolerance",
    "cost_by_order",
    "element_tolerances",
    "feasible_ranges",
    "gain_limits",
    "interval_hull",
    "mu_bounds",
    "mu_sweep",
    "reduced_order_estimator",
    "rhs_deviations",
    "rhs_tolerance",
    "row_deviations",
    "row_tolerance",
    "solve_mdare",
    "solve_peak_tracking",
    "stability_limits",
]

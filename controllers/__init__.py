"""What controls a plant: the stack, its parts, and the numerical methods behind them."""

from .estimators.bias import Bias
from .estimators.kalman import Kalman
from .estimators.projection import reduced_order_estimator, solve_mdare
from .estimators.reduced import ReducedOrder
from .optimizers.direct import Direct
from .optimizers.modal import Modal
from .optimizers.own import PythonOptimizer
from .optimizers.peak import Peak, solve_peak_tracking
from .optimizers.qp import Qp
from .robustness import mu_bounds
from .stack import Stack
from .targets.intervals import column_tolerance, element_tolerances, interval_hull, row_tolerance
from .targets.lp import Lp
from .targets.sensitivity import stability_limits

__all__ = [
    "Bias",
    "Direct",
    "Kalman",
    "Lp",
    "Modal",
    "Peak",
    "PythonOptimizer",
    "Qp",
    "ReducedOrder",
    "Stack",
    "column_tolerance",
    "element_tolerances",
    "interval_hull",
    "mu_bounds",
    "reduced_order_estimator",
    "row_tolerance",
    "solve_mdare",
    "solve_peak_tracking",
    "stability_limits",
]

"""The kinds of estimator that a scenario can name by `type`."""

from .bias import Bias
from .kalman import Kalman
from .reduced import ReducedOrder

EstimatorKind = Kalman | Bias | ReducedOrder

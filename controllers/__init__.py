"""What controls a plant: the stack, its parts, and the numerical methods behind them."""

from .estimators.bias import Bias
from .estimators.kalman import Kalman
from .optimizers.direct import Direct
from .optimizers.qp import Qp
from .stack import Stack
from .targets.lp import Lp

__all__ = ["Bias", "Direct", "Kalman", "Lp", "Qp", "Stack"]

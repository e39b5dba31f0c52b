"""The `reduced_order` estimator: offset-free, with fewer states than the Kalman filter."""

from .running import ReducedFilter
from .settings import ReducedOrder

__all__ = ["ReducedFilter", "ReducedOrder"]

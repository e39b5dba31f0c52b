"""Choosing the order: cost against order."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ....plants.arrays import Array, Indices
from ...arguments import as_count
from .descent import descend
from .design import SCREENING_TOLERANCE
from .estimation import EstimationProblem, WhitenedModel
from .starts import truncations

_QUICK_STEPS = 10
_EVERY_ORDER_UP_TO = 12
_HIGHER_ORDERS = 8


@dataclass(frozen=True)
class OrderCosts:
    """`costs` are upper bounds, to rounding, on those that `reduced_order_estimator` reaches."""

    orders: Indices
    costs: Array
    full_cost: float  # of the Kalman filter
    minimal_order: int  # the least order at which nothing is lost

    @property
    def losses(self) -> Array:
        """The share by which each cost exceeds the Kalman filter's."""
        return self.costs / self.full_cost - 1 if self.full_cost else np.zeros_like(self.costs)


def cost_by_order(
    A: ArrayLike,
    C: ArrayLike,
    V1: ArrayLike,
    V2: ArrayLike,
    L: ArrayLike | None = None,
    *,
    orders: Iterable[int] | None = None,
) -> OrderCosts:
    """Return the cost of a quick design at each order; arguments as in `reduced_order_estimator`.

    By default: every order from 0 to 12, then up to eight more that end at the minimal order.
    """
    if not (orders is None or isinstance(orders, Iterable)):
        raise ValueError(f"orders must be a list of whole numbers, but is {orders!r}")
    model = EstimationProblem.of(A, C, V1, V2, L).model()
    if orders is None:
        orders = default_orders(model.minimal_order)
    chosen = [as_count("each of orders", order) for order in orders]
    costs = np.array([_quick_cost(model, order) for order in chosen])
    return OrderCosts(np.array(chosen, dtype=np.intp), costs, model.full_cost, model.minimal_order)


def _quick_cost(model: WhitenedModel, order: int) -> float:
    """Take the first few steps of the full design's first descent."""
    if order >= model.minimal_order:
        return model.full_cost
    candidate, _ = descend(truncations(model, order)[0], SCREENING_TOLERANCE, _QUICK_STEPS)
    return max(candidate.cost, model.full_cost)


def default_orders(minimal_order: int) -> list[int]:
    if minimal_order <= _EVERY_ORDER_UP_TO + _HIGHER_ORDERS:
        return list(range(minimal_order + 1))
    higher = np.geomspace(_EVERY_ORDER_UP_TO, minimal_order, _HIGHER_ORDERS + 1)
    return sorted({*range(_EVERY_ORDER_UP_TO), *map(round, higher)})

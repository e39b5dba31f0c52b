"""Linear systems with uncertain data: where x can go, and how wrong the data may be."""

from .deviations import Deviations, column_deviations, rhs_deviations, row_deviations
from .hull import IntervalHull, interval_hull
from .tolerances import column_tolerance, element_tolerances, rhs_tolerance, row_tolerance

__all__ = [
    "Deviations",
    "IntervalHull",
    "column_deviations",
    "column_tolerance",
    "element_tolerances",
    "interval_hull",
    "rhs_deviations",
    "rhs_tolerance",
    "row_deviations",
    "row_tolerance",
]

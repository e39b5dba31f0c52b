"""How far the data of a linear program may move before its optimal basis changes."""

from .cone import Cone, grow_box, individual_ranges
from .feasibility import FeasibleRanges, feasible_ranges
from .gains import EntryLimits, GainLimits, gain_limits
from .limits import stability_limits
from .problem import Constraint
from .results import ByLimit, Ranges, StabilityLimits

__all__ = [
    "ByLimit",
    "Cone",
    "Constraint",
    "EntryLimits",
    "FeasibleRanges",
    "GainLimits",
    "Ranges",
    "StabilityLimits",
    "feasible_ranges",
    "gain_limits",
    "grow_box",
    "individual_ranges",
    "stability_limits",
]

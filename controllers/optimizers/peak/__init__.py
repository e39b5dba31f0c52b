"""Robust peak tracking. numba is imported at the first solve, and not before."""

from .planner import PeakPlan, PeakPlanner
from .tracking import PeakSolution, solve_peak_tracking

__all__ = ["PeakPlan", "PeakPlanner", "PeakSolution", "solve_peak_tracking"]

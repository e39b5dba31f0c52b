"""Robust peak tracking. numba is imported when a solver is first needed, and not before."""

from .settings import Peak
from .tracking import PeakSolution, solve_peak_tracking

__all__ = ["Peak", "PeakSolution", "solve_peak_tracking"]

"""Robustness of a linear loop, by the structured singular value."""

from .bounds import ApproximateMu, MuBounds, approximate_mu, mu_bounds
from .sweep import MuSweep, mu_sweep

__all__ = ["ApproximateMu", "MuBounds", "MuSweep", "approximate_mu", "mu_bounds", "mu_sweep"]

"""Robustness of a linear loop, by the structured singular value."""

from .approximate import ApproximateMu, approximate_mu
from .bounds import MuBounds, mu_bounds
from .sweep import MuSweep, mu_sweep

__all__ = ["ApproximateMu", "MuBounds", "MuSweep", "approximate_mu", "mu_bounds", "mu_sweep"]

"""Robustness of a linear loop, by the structured singular value."""

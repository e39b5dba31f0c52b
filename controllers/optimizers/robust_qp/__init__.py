"""The `robust_qp` optimizer: one `qp` plan that holds the output limits for several plants."""

from .settings import RobustQp

__all__ = ["RobustQp"]

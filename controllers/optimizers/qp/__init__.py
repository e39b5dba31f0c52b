"""The `qp` optimizer: constrained MPC with a quadratic cost."""

from .settings import Qp

__all__ = ["Qp"]

"""Plants given by nonlinear differential equations, and their linearisation."""

from .own import PythonPlant
from .quadruple_tank import QuadrupleTank
from .reactor import Reactor

__all__ = ["PythonPlant", "QuadrupleTank", "Reactor"]

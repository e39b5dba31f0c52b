"""What is controlled: signals, linear models and their uncertainty."""

from .fir import Fir
from .fitting import fit_step_test
from .model import Model
from .nonlinear import PythonPlant, QuadrupleTank, Reactor
from .paper_machine import PaperMachine
from .plant import Plant
from .signals import Disturbance, Input, Output, Signals
from .state_space import StateSpace
from .transfer import Channel, Transfer

__all__ = [
    "Channel",
    "Disturbance",
    "Fir",
    "Input",
    "Model",
    "Output",
    "PaperMachine",
    "Plant",
    "PythonPlant",
    "QuadrupleTank",
    "Reactor",
    "Signals",
    "StateSpace",
    "Transfer",
    "fit_step_test",
]

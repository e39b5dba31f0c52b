"""What is controlled: signals, linear models and their uncertainty."""

from typing import TYPE_CHECKING, Any

from .model import Model
from .models.fir import Fir
from .models.paper_machine import PaperMachine
from .models.state_space import StateSpace
from .models.transfer import Channel, Transfer
from .nonlinear import PythonPlant, QuadrupleTank, Reactor
from .plant import Plant
from .signals import Constraint, Disturbance, Input, Output, Signals

if TYPE_CHECKING:
    from .fitting import fit_step_test

__all__ = [
    "Channel",
    "Constraint",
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


def __getattr__(name: str) -> Any:
    """Fitting is imported on first use, since it needs the slowest parts of SciPy."""
    if name != "fit_step_test":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .fitting import fit_step_test

    return fit_step_test


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

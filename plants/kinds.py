"""The kinds of model and plant that a scenario can name by `type`."""

from .fir import Fir
from .nonlinear import PythonPlant, QuadrupleTank, Reactor
from .nonlinear.dynamics import Linearized
from .paper_machine import PaperMachine
from .state_space import StateSpace
from .transfer import Transfer

_Stated = Transfer | StateSpace | Fir | PaperMachine
LinearKind = _Stated | Linearized
PlantKind = _Stated | QuadrupleTank | Reactor | PythonPlant

"""The kinds of model and plant that a scenario can name by `type`."""

from .fir import Fir
from .paper_machine import PaperMachine
from .state_space import StateSpace
from .transfer import Transfer

LinearKind = Transfer | StateSpace | Fir | PaperMachine
PlantKind = LinearKind

"""The kinds of optimizer that a scenario can name by `type`."""

from .direct import Direct
from .qp import Qp

OptimizerKind = Qp | Direct

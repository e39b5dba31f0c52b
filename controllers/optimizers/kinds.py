"""The kinds of optimizer that a scenario can name by `type`."""

from .direct import Direct
from .modal import Modal
from .qp import Qp

OptimizerKind = Qp | Modal | Direct

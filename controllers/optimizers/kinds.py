"""The kinds of optimizer that a scenario can name by `type`."""

from .direct import Direct
from .modal import Modal
from .own import PythonOptimizer
from .peak import Peak
from .qp import Qp

OptimizerKind = Qp | Peak | Modal | Direct | PythonOptimizer

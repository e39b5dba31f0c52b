"""The kinds of part that a scenario can name by `type`. A new kind is one file, and a name here."""

from .estimators.bias import Bias
from .estimators.kalman import Kalman
from .estimators.reduced import ReducedOrder
from .monitors.margins import Margins
from .monitors.mu import Mu
from .optimizers.direct import Direct
from .optimizers.modal import Modal
from .optimizers.peak import Peak
from .optimizers.pid import Pid
from .optimizers.qp import Qp
from .optimizers.robust_qp import RobustQp
from .own import PythonEstimator, PythonMonitor, PythonOptimizer, PythonTarget
from .targets.lp import Lp, RobustLp

EstimatorKind = Kalman | Bias | ReducedOrder | PythonEstimator
TargetKind = Lp | RobustLp | PythonTarget
OptimizerKind = Qp | RobustQp | Peak | Modal | Pid | Direct | PythonOptimizer
MonitorKind = Margins | Mu | PythonMonitor

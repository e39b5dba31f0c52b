"""The kinds of monitor that a scenario can name by `type`."""

from .margins import Margins
from .mu import Mu

MonitorKind = Margins | Mu

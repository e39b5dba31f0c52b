"""The kinds of target layer that a scenario can name by `type`."""

from .lp import Lp, RobustLp

TargetKind = Lp | RobustLp

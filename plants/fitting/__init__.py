"""Transfer models, with standard errors, from multivariable step tests."""

from .fit import fit_step_test
from .results import ChannelFit, OutputFit, StepTestFit

__all__ = ["ChannelFit", "OutputFit", "StepTestFit", "fit_step_test"]

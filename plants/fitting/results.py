"""What a fit returns. Times are in the unit of the data, and every error is a standard error."""

from dataclasses import dataclass

from ..arrays import Array, Mask


@dataclass(frozen=True)
class ChannelFit:
    """gain * exp(-delay s) / (s^integrator * prod(lag s + 1)), with the longer lag first."""

    gain: float
    lags: tuple[float, ...]
    integrator: bool
    delay: float
    gain_error: float
    lag_errors: tuple[float, ...]
    delay_error: float


@dataclass(frozen=True, eq=False)
class OutputFit:
    """One output's model. The arrays have an entry for each row of the data, in the given order."""

    channels: dict[str, ChannelFit]  # by input; an input that shows no effect has no entry
    nominal: float  # where the output rests at the nominal inputs
    drift: float  # per unit of time, at the nominal inputs
    r_squared: float  # the share of the output's variance that the fitted curve explains
    rmse: float
    noise: float  # the standard deviation of the residuals' sample-to-sample part
    converged: bool
    fitted: Array  # NaN where the row has no time
    transient: Array  # the part of `fitted` that is drift, or due to not starting at rest
    spikes: Mask
    gaps: Mask  # no time or no reading, or just after a move whose time is unknown


@dataclass(frozen=True, eq=False)
class StepTestFit:
    """A model for each output, the operating point, and what the user should know."""

    outputs: dict[str, OutputFit]
    nominal_inputs: dict[str, float]
    sample_time: float  # the median interval between rows
    notes: tuple[str, ...]

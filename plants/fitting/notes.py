"""What a user should know before trusting a fit: one note for each kind of remark."""

from collections.abc import Iterable, Iterator

import numpy as np

from .record import StepTest, listed
from .results import ChannelFit, OutputFit

_MISFIT = 3.0  # the RMS error, over the noise
_VISIBLE = 0.02  # the RMS error, over the fitted curve's standard deviation
_POOR_HELD_OUT = 30.0

# In the order in which they are told. {} stands for all that a remark is about.
REMARKS = {
    "loop": "The record is from a closed loop: {}. Moves from outside the loop, such as those of a "
    "setpoint, tell the plant, but less surely than an open-loop test.",
    "false input": "False values, which no output answers, were taken as unchanged: {}.",
    "stretch": "Bad stretches, which the inputs do not explain, were set aside: {}. To choose "
    "them yourself, use --skip.",
    "spike": "Spikes were set aside: {}.",
    "gap": "Rows with no reading were set aside: {}.",
    "unseen": "{} moved during a gap in the data, at a time that had to be fitted.",
    "entangled": "{} mostly moved with other inputs, which blurs the gains.",
    "rival": "Another input, with another dead time, fits as well: {}. A second step would tell.",
    "absent": "No effect stands out from the noise: {}.",
    "sign": "The data show no effect of the stated sign, so the channel is left out: {}.",
    "contradicted": "The data contradict the stated sign, so the channel is left out: {}. Check "
    "the statement, and the direction of the valve or the sensor.",
    "fir": "No low-order form does as well as the FIR, which is kept for {}.",
    "poor": "The model explains little of {}, or predicts little of the last third. Look at the "
    "plot for a disturbance, a missing input, a failed sensor or a test with too few moves.",
    "misfit": "The error in {} is slow, and far above the noise: the plant is not linear over this "
    "test, or something else moved it. That can hide a faint channel.",
    "bent": "The plant is not linear: the gain changes over the input's range, and its margin "
    "covers that: {}.",
    "unconverged": "The fit of {} was still improving at its iteration limit.",
    "past": "{} did not start at rest. That was fitted too, and the nominal value is where it "
    "would have settled. If you know the inputs' earlier levels, give them with --before.",
    "drift": "A drift at the nominal inputs was fitted, and is not part of the model: {}.",
    "early": "The output answers in the very row of a move, which no controller can use, so the "
    "model's response is up to one row later than the fitted one: {}.",
    "integrator": "The response does not level off in this test, so it is an integrator: {}.",
    "doubtful": "The integrator is in doubt, since a response that settles beside a slow "
    "disturbance fits nearly as well: {}. If it is no level, give --known OUT/IN=settles.",
    "unsettled": "The test ended before the response settled, so the gain is an extrapolation: {}.",
    "vague": "The gain is poorly known, and larger or longer steps would help: {}.",
    "late": "The dead time is so long that the response may be a disturbance: {}.",
    "limit": "The dead time is the longest that was tried, and the true one may be longer: {}.",
}


class Notes:
    """Gathers what each remark is about."""

    def __init__(self) -> None:
        self._subjects: dict[str, list[str]] = {remark: [] for remark in REMARKS}

    def add(self, remark: str, subject: str) -> None:
        """`subject` is in words."""
        self._subjects[remark].append(subject)

    def add_channels(self, remark: str, output: str, sources: Iterable[str]) -> None:
        """Nothing, if there are no sources."""
        if sources := list(sources):
            self.add(remark, f"{output!r} from {listed(sources)}")

    def add_output(self, name: str, fit: OutputFit, record: StepTest) -> None:
        """What the fit itself shows."""
        is_poor = fit.r_squared < 0.5 or (
            fit.held_out is not None and fit.held_out < _POOR_HELD_OUT
        )
        if fit.channels and is_poor:
            self.add("poor", repr(name))
        elif fit.channels and fit.rmse > max(_MISFIT * fit.noise, _VISIBLE * np.nanstd(fit.fitted)):
            self.add("misfit", repr(name))
        if not fit.converged:
            self.add("unconverged", repr(name))
        if fit.drift:
            self.add("drift", _drift(name, fit, record))
        elif np.nanmax(np.abs(fit.transient)) > 2 * fit.rmse:
            self.add("past", repr(name))
        remarks: dict[str, list[str]] = {}
        for source in record.inputs:
            if channel := fit.channels.get(source.name):
                watched = (record.time[-1] - source.first_move) * record.sample_time
                for remark in _channel_remarks(channel, watched):
                    remarks.setdefault(remark, []).append(source.name)
        for remark, sources in remarks.items():
            self.add_channels(remark, name, sources)

    def __iter__(self) -> Iterator[str]:
        for remark, subjects in self._subjects.items():
            if subjects:
                joint = "; " if ": {}" in REMARKS[remark] else ", "
                yield REMARKS[remark].format(joint.join(subjects))


def _drift(name: str, fit: OutputFit, record: StepTest) -> str:
    words = f"{name!r} drifts by {fit.drift:.3g} per unit of time"
    for source in record.inputs:
        if (channel := fit.channels.get(source.name)) and channel.integrator:
            balance = source.nominal - fit.drift / channel.gain
            return f"{words}, and would rest with {source.name!r} at {balance:.6g}"
    return words


def _channel_remarks(channel: ChannelFit, watched: float) -> Iterator[str]:
    if channel.integrator:
        yield "integrator"
    elif not channel.is_fir and channel.delay + 2 * channel.lag_time > watched:
        yield "unsettled"
    size = abs(channel.gain) if channel.integrator else np.abs(channel.step.values).max()
    if channel.gain_margin > 0.75 * size:
        yield "vague"
    if channel.delay > watched / 4:
        yield "late"

"""The `paper_machine` model: one lag and dead time, spread across the sheet."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field
from scipy import linalg, sparse

from ..arrays import Array
from ..dynamics import ChannelSize, LinearDynamics
from ..fields import NonNegative, Number, Positive, Vector
from ..members.base import Members
from ..realisation import assemble, sample_path
from ..settings import SettingError, within
from ..signals import Signals
from ..system import System, require_room
from ..uncertainty import Move, RealParameter
from .transfer import Channel, Transfer

ACTUATORS = 101

# A paper board machine (Karlsson and Haglund, 1983), as quoted by Russell and Braatz (1998).
_BOARD_MACHINE = [1.0, 0.9, 0.7, 0.8, 1.0, 0.6, -0.5, -0.4, -0.2, -0.2]


class PaperMachine(LinearDynamics):
    """y = gain * exp(-delay s) / (lag s + 1) * P u, with P a symmetric Toeplitz matrix.

    It has one vector of inputs and one of outputs, of equal count: 101 if none is given. A
    disturbance of that count passes through the same lag to its own lane.
    """

    movable: ClassVar = ("gains", "lags", "delays")

    type: Literal["paper_machine"] = "paper_machine"
    interaction: Vector = Field(default_factory=_BOARD_MACHINE.copy, min_length=1)
    """An actuator's effect on its own lane, on the next, and so on. Left out: a board machine."""
    gain: Number = 1.0
    """A factor on the whole interaction."""
    lag: Positive = 1.0
    """The time constant."""
    delay: NonNegative = 1.0
    """The dead time."""

    def interaction_matrix(self, count: int) -> Array:
        """P, without the gain."""
        return np.asarray(linalg.toeplitz(np.pad(self.interaction, (0, count))[:count]))

    def discretise(self, signals: Signals, sample: float, steps: int = 1) -> System:
        count, period = _count(signals), sample * steps
        lag = Channel(gain=1, lags=[self.lag]).continuous()
        paths = [sample_path(lag, self.delay, period)]
        paths += [sample_path(lag, 0.0, period)] * len(signals.disturbances)
        with within("delay"):
            lane = assemble([(0, j, path) for j, path in enumerate(paths)], 1, len(paths))
            require_room(lane.states * count, len(signals.v) + count)
        # All lanes are alike, so the interaction can act before the dynamics.
        lanes = sparse.eye_array(count)
        A, B, C = (sparse.kron(M, lanes, "csr") for M in lane.matrices())
        mixing = [self.gain * sparse.csr_array(self.interaction_matrix(count))]
        return System(A, B @ sparse.block_diag(mixing + [lanes] * (len(paths) - 1)), C)

    def moved(self, signals: Signals, sample: float, moves: Sequence[Move]) -> Self:
        (row,) = self._as_one_channel(signals).moved(signals, sample, moves).channels.values()
        (channel,) = row.values()
        changed = {"gain": channel.gain, "lag": channel.lags[0], "delay": channel.delay}
        return self.model_copy(update=changed)

    def members(
        self, signals: Signals, sample: float, steps: int, parameters: Mapping[str, RealParameter]
    ) -> Members:
        mix = self.interaction_matrix(_count(signals))
        return self._as_one_channel(signals).mixed_members(signals, sample * steps, parameters, mix)

    def channel_sizes(self, signals: Signals, sample: float) -> dict[str, dict[str, ChannelSize]]:
        return self._as_one_channel(signals).channel_sizes(signals, sample)

    def check_uncertainty(self, signals: Signals, parameters: Mapping[str, RealParameter]) -> None:
        self._as_one_channel(signals).check_uncertainty(signals, parameters)

    def _as_one_channel(self, signals: Signals) -> Transfer:
        """Real parameters name the one channel, from the actuators to the lanes."""
        channel = Channel(gain=self.gain, lags=[self.lag], delay=self.delay)
        return Transfer(
            channels={next(iter(signals.outputs)): {next(iter(signals.inputs)): channel}}
        )


def _count(signals: Signals) -> int:
    declared = [*signals.inputs.values(), *signals.disturbances.values(), *signals.outputs.values()]
    counts = {signal.count for signal in declared}
    if len(signals.inputs) > 1 or len(signals.outputs) > 1 or len(counts) > 1 or None in counts:
        raise SettingError(
            "a paper machine has one input and one output, and all its signals are vectors of "
            f"one count. Give each, for instance, count: {ACTUATORS}.",
            "type",
        )
    return len(signals.u)

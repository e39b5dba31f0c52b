"""The real parameters that a model is linear in, as directions of its output matrix."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .channels import each_channel
from .discrete import Discrete
from .model import Model
from .models.transfer import Transfer
from .realisation import assemble, sample_path
from .uncertainty import Move

_LINEAR_KEYS = {"transfer": ("gains",), "fir": ("gains", "impulse"), "state_space": ("C",)}


@dataclass(frozen=True)
class Family:
    """x+ = A x + B v, y = (C[0] + sum(rho_i C[i])) x. C is (1 + p, outputs, states)."""

    A: Array
    B: Array
    C: Array
    x0: Array
    parameters: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    """The rest of the model's uncertainty, in words."""

    @staticmethod
    def of_one(system: Discrete) -> "Family":
        """The family with no other member."""
        return Family(system.A, system.B, system.C[None], system.x0)

    def step_response(self, steps: int) -> Array:
        """That of the model and of each direction: shape (steps, 1 + p, outputs, drives)."""
        tall = Discrete(self.A, self.B, np.concatenate(self.C), self.x0)
        return tall.step_response(steps).reshape(steps, *self.C.shape[:2], -1)


def output_directions(model: Model, period: float) -> Family:
    """The uncertainty set at `period`, on states that all its members share."""
    keys = _LINEAR_KEYS.get(getattr(model.dynamics, "type", ""), ())
    usable: dict[str, list[Move]] = {}
    left_out = []
    for name, parameter in model.parameters.items():
        for move in parameter.moves(1.0):
            if move.key in keys:
                usable.setdefault(name, []).append(move)
            else:
                left_out.append(f"{name} ({move.key})")
    left_out += [f"{name} (a weighted block)" for name in model.blocks]

    # Moves of size 0 still lengthen an FIR, so that all members get the same states.
    still = [move._replace(value=0.0) for moves in usable.values() for move in moves]
    members = [model.dynamics.moved(model.signals, still + own) for own in ([], *usable.values())]
    if isinstance(model.dynamics, Transfer):
        system, C = _on_unit_channels(
            model, period, [m for m in members if isinstance(m, Transfer)]
        )
    else:
        steps = round(period / model.sample)
        systems = [member.discretise(model.signals, model.sample, steps) for member in members]
        system, C = systems[0], np.array([each.C for each in systems])
    C[1:] -= C[0]
    return Family(system.A, system.B, C, system.x0, tuple(usable), tuple(left_out))


def _on_unit_channels(
    model: Model, period: float, members: list[Transfer]
) -> tuple[Discrete, Array]:
    """Realise each channel with a gain of 1, and give each member's output matrix for that."""
    signals = model.signals
    rows: list[int] = []
    paths, gains = [], []
    for output, source, channel in each_channel(members[0].channels):
        unit = channel.model_copy(update={"gain": 1.0})
        path = sample_path(unit.continuous(), channel.delay, period)
        stated = [member.channels[output][source].gain for member in members]
        for row, column in signals.channel(output, source):
            paths.append((len(rows), column, path))
            rows.append(row)
            gains.append([1.0 if gain is None else gain for gain in stated])
    system = assemble(paths, len(rows), len(signals.v))
    mixing = np.zeros((len(members), len(signals.y), len(rows)))
    mixing[:, rows, np.arange(len(rows))] = np.transpose(gains)
    return system, mixing @ system.C

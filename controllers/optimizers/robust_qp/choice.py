"""Which corners of the uncertainty to plan for.

A probe is one output's response to a few moves. Each parameter shifts each probe by some effect,
and a corner shifts it by about the signed sum of those. A probe is covered by the largest shift
among the chosen corners. Each new corner adds as much cover as a local search finds. Its opposite
comes with it, since inputs move both ways.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....plants.arrays import Array, Indices
from ....plants.channels import each_channel
from ....plants.matrices import Operator, compact, dense
from ....plants.model import Model
from ....plants.settings import SettingError
from ....plants.uncertainty import RealParameter
from ....plants.variation import Delta, Variation
from ...design import Design

_PROBES, _STARTS, _MOST_ROUNDS = 256, 8, 20
_UNLIMITED = 1e-3  # the say of an output without limits, which may yet get some in the run
_WEAKEST = 1e-3  # direction of the gains that a probe still moves in, beside the strongest
_TIE = 1e-9


class _Axis(NamedTuple):
    """A number in [-1, 1]: a real parameter, or a weighted block's Delta on some signals."""

    name: str
    channels: Indices
    """Those that it may change, numbered along the rows of (outputs, drives)."""
    diagonal: Array | None = None
    """Of a block's Delta, at the value 1."""


def choose_corners(design: Design, horizon: int, count: int) -> list[Variation]:
    """All corners if there are at most `count`, and else those that matter most for the limits."""
    signals = design.signals
    is_known = np.r_[np.ones(len(signals.u)), signals.d.field("measured")] > 0
    axes = [axis for axis in _axes(design.model) if is_known[axis.channels % len(is_known)].any()]
    if not axes:
        raise SettingError(
            "a robust plan needs uncertainty in a channel from an input or a measured disturbance. "
            "Under uncertainty add, for instance, model_error: {each: {gain: 0.2}}; or use qp.",
            "type",
        )
    if 2 ** len(axes) <= count:
        corners = list(np.array(list(product((1.0, -1.0), repeat=len(axes)))))
    else:
        corners = _covering(_effects(design, horizon, axes), count)
    return [_plant(axes, corner) for corner in corners]


def _axes(model: Model) -> Iterator[_Axis]:
    signals, m = model.signals, len(model.signals.u)
    numbers = np.arange(len(signals.y) * len(signals.v)).reshape(len(signals.y), -1)

    def channels(parameter: RealParameter) -> Iterator[Indices]:
        for move in parameter.moves(1.0):
            if not isinstance(move.change, dict):
                yield numbers.ravel()
                continue
            for output, source, _ in each_channel(move.change):
                yield numbers[signals.y.select(output)][:, signals.v.select(source)].ravel()

    for name, parameter in model.parameters.items():
        yield _Axis(name, np.unique(np.concatenate([numbers[0, :0], *channels(parameter)])))
    for name, block in model.blocks.items():
        by_signal = numbers[:, :m].T if block.at == "inputs" else numbers
        size = len(by_signal)
        for diagonal in np.ones((1, size)) if "repeated" in block.structure else np.eye(size):
            yield _Axis(name, by_signal[diagonal > 0].ravel(), diagonal)


def _plant(axes: Sequence[_Axis], values: Array) -> Variation:
    parameters: dict[str, float] = {}
    diagonals: dict[str, Array] = {}
    for axis, value in zip(axes, values.tolist(), strict=True):
        if axis.diagonal is None:
            parameters[axis.name] = value
        else:
            diagonals[axis.name] = diagonals.get(axis.name, 0.0) + value * axis.diagonal
    blocks = {name: Delta(D=np.diag(diagonal).tolist()) for name, diagonal in diagonals.items()}
    return Variation(parameters=parameters, blocks=blocks)


def _effects(design: Design, horizon: int, axes: Sequence[_Axis]) -> Operator:
    """How far each axis at 1 shifts each probe, in shares of the outputs' reach: (probes, axes)."""
    outputs, nominal = design.signals.y, design.system.step_response(horizon)
    is_limited = np.isfinite(outputs.lower) | np.isfinite(outputs.upper)
    scales = design.scales.drives / design.reach(horizon)[:, None]
    ages, moves = _probes(design, nominal[-1] * scales, horizon)
    scales = scales * np.where(is_limited, 1.0, _UNLIMITED)[:, None]
    effects = sparse.csr_array((_PROBES * len(outputs), len(axes)))
    for owners in _apart(axes, scales.size):
        members = np.unique(owners[owners >= 0])
        plant = _plant([axes[k] for k in members], np.ones(len(members)))
        change = plant.at_period(design.model, design.period).step_response(horizon) - nominal
        changed = np.flatnonzero((owners >= 0) & change.any(axis=0).ravel())
        output, drive = np.divmod(changed, scales.shape[1])
        shifts = ((change * scales)[ages[..., drive], output, drive] * moves[..., drive]).sum(
            axis=0
        )
        rows = output + len(outputs) * np.arange(_PROBES)[:, None]
        places = rows.ravel(), np.tile(owners[changed], _PROBES)
        effects += sparse.coo_array((shifts.ravel(), places), effects.shape)
    return compact(effects)


def _probes(design: Design, gains: Array, horizon: int) -> tuple[Indices, Array]:
    """The ages and the scaled sizes of two moves of each drive: (2, probes, drives).

    Half of them move the inputs at random. The others move the outputs at random, which takes
    inputs that nearly cancel. There a wrong model does most harm.
    """
    random, signals, m = np.random.default_rng(0), design.signals, len(design.signals.u)
    moves = random.normal(size=(2, _PROBES, gains.shape[1]))
    wanted = random.normal(size=(2, _PROBES // 2, len(gains)))
    moves[:, ::2, :m] = wanted @ np.linalg.pinv(gains[:, :m], _WEAKEST).T
    moves[:, ::2, :m] /= np.sqrt(np.mean(moves[:, ::2, :m] ** 2)) or 1.0
    moves[..., m:] *= signals.d.field("measured")
    # Ages are even on a logarithmic scale, since dead times and lags show early.
    ages = ((horizon + 1) ** random.random((2, _PROBES, 1))).astype(np.intp) - 1
    return np.broadcast_to(ages, moves.shape), moves


def _apart(axes: Sequence[_Axis], channels: int) -> list[Indices]:
    """Groups of axes that share no channel, so that one plant shows the effects of a whole group.

    A group is the axis of each channel, or -1.
    """
    groups: list[Indices] = []
    for number, axis in enumerate(axes):
        group = next((each for each in groups if (each[axis.channels] < 0).all()), None)
        if group is None:
            groups.append(group := np.full(channels, -1))
        group[axis.channels] = number
    return groups


def _covering(effects: Operator, count: int) -> list[Array]:
    """Corners in opposite pairs, until there are enough or no other covers more."""
    worst, corners = abs(effects).sum(axis=1), list[Array]()
    covered = np.zeros(len(worst))
    while len(corners) < count:
        least_covered = np.argsort(covered - worst, kind="stable")[:_STARTS]
        tried = _climb(effects, covered, _signs(dense(effects[least_covered]).T))
        covers = np.maximum(np.abs(effects @ tried), covered[:, None])
        totals = covers.sum(axis=0)
        best = np.argmax(totals >= (1 - _TIE) * totals.max())
        if corners and totals[best] <= (1 + _TIE) * covered.sum():
            break
        corners += [tried[:, best], -tried[:, best]]
        covered = covers[:, best]
    return corners[:count]


def _climb(effects: Operator, covered: Array, corners: Array) -> Array:
    """Turn each column to suit the probes that it covers best. No round loses cover."""
    for _ in range(_MOST_ROUNDS):
        shifts = effects @ corners
        wins = np.abs(shifts) > (1 + _TIE) * covered[:, None]
        corners, last = _signs(effects.T @ (np.sign(shifts) * wins)), corners
        if np.array_equal(corners, last):
            break
    return corners


def _signs(pulls: Array) -> Array:
    """1 or -1 for each entry. Round-off does not decide."""
    return np.where(pulls < -_TIE * np.abs(pulls).max(axis=0), -1.0, 1.0)

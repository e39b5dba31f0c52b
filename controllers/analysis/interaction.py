"""What the model's gains alone tell: their scaled sizes, and relative gains."""

from dataclasses import dataclass

import numpy as np

from ...plants.arrays import Array, Mask
from ..design import Design
from ..targets.basis import Active
from ..targets.steady_state import steady_state_of
from .points import Point


@dataclass(frozen=True)
class RelativeGains:
    """Of the outputs that are held at a point, and the inputs that are free to hold them."""

    point: Point
    outputs: Mask
    inputs: Mask
    array: Array
    condition: float


def scaled_gains(design: Design) -> Array:
    """An integrating output stands with its rates."""
    steady = steady_state_of(design.system, design)
    gains = steady.gains / steady.output_scales[:, None]
    if len(steady.rates) == len(steady.integrating):
        rates = steady.slopes @ steady.rates
        sizes = np.abs(rates * design.input_scales).max(axis=1, keepdims=True)
        gains[steady.integrating] = (rates / np.where(sizes > 0, sizes, 1.0))[steady.integrating]
    return np.asarray(gains * design.input_scales)


def relative_gains(gains: Array, point: Point) -> RelativeGains | None:
    """None unless at least two outputs are held by two inputs."""
    rows, columns, m = point.goals.tracked, ~point.goals.manual, gains.shape[1]
    if point.rest is not None:
        rows = ~np.isin(point.rest.active[m:], (Active.FREE, Active.GIVEN_UP))
        columns = point.rest.active[:m] == Active.FREE
    rows = rows & gains[:, columns].any(axis=1)
    columns = columns & gains[rows].any(axis=0)
    own = gains[np.ix_(rows, columns)]
    if min(own.shape) < 2:
        return None
    sizes = np.linalg.svd(own, compute_uv=False)
    condition = float(sizes[0] / max(sizes[-1], 1e-16 * sizes[0]))
    return RelativeGains(point, rows, columns, own * np.linalg.pinv(own, rcond=1e-9).T, condition)

"""Turn the perturbation behind a lower bound of mu into a plant that can be simulated.

A complex entry, needed at one frequency only, becomes a first-order all-pass of the same size
that has its phase there. A full block has rank one, and becomes a column of them times a row.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ...plants.arrays import ComplexArray
from ...plants.discrete import Lti
from ...plants.model import Model
from ...plants.variation import Delta, Variation

_EDGE = 1e-4  # at rest and at the Nyquist frequency a real system has no phase to give


@dataclass(frozen=True)
class Perturbation:
    """Values of the real parameters, and each weighted block's Delta at one frequency."""

    parameters: Mapping[str, float]
    blocks: Mapping[str, ComplexArray]
    frequency: float

    def variation(self, model: Model) -> Variation:
        """The plant with this perturbation."""
        angle = float(np.clip(self.frequency * model.sample, _EDGE, np.pi - _EDGE))
        blocks = {}
        for name, delta in self.blocks.items():
            system = _realised(delta, model.blocks[name].structure, angle)
            matrices: dict[str, Any] = {key: getattr(system, key) for key in "ABCD"}
            blocks[name] = Delta(**{key: M for key, M in matrices.items() if M.size})
        return Variation(parameters=dict(self.parameters), blocks=blocks)


def _realised(delta: ComplexArray, structure: str, angle: float) -> Lti:
    if structure != "full":
        values = delta.diagonal() if structure == "diagonal" else delta.diagonal()[:1]
        return _all_passes(values, angle)
    left, sizes, right = np.linalg.svd(delta)
    turn = np.exp(1j * np.angle(left[np.abs(left[:, 0]).argmax(), 0]))  # keeps a real Delta real
    gather = _all_passes(right[0] * turn, angle).then(Lti.static(np.full(delta.shape, sizes[0])))
    return gather.then(_all_passes(left[:, 0] / turn, angle))


def _all_passes(values: ComplexArray, angle: float) -> Lti:
    return reduce(Lti.beside, [_all_pass(complex(value), angle) for value in values])


def _all_pass(value: complex, angle: float) -> Lti:
    """size * (1 - a z) / (z - a), stable, and equal to `value` at z = exp(j angle)."""
    if abs(value.imag) <= 1e-6 * abs(value):
        return Lti.static(np.array([[value.real]]))
    size = abs(value) if value.imag < 0 else -abs(value)  # an all-pass can only lag
    z, phase = np.exp(1j * angle), value / size
    a = float(((1 - phase * z) / (z - phase)).real)
    root = np.sqrt(1 - a * a)
    return Lti(*(np.array([[entry]]) for entry in (a, root, size * root, -size * a)))

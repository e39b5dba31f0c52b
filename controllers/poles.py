"""The poles of a stack's linear law in a loop with a plant."""

from dataclasses import dataclass

import numpy as np

from ..plants.arrays import Array, ComplexArray
from ..plants.discrete import Discrete, Lti

_AT_ONE, _SPLIT = 1e-7, 1e-4
RINGING = 0.8  # the share of a swing that is left one cycle later


def closed_loop(law: Lti, plant: Discrete) -> Array:
    """The state matrix of the loop. The law's first inputs are the readings."""
    B, outputs = plant.B[:, : len(law.C)], len(plant.C)
    return np.block(
        [
            [plant.A + B @ law.D[:, :outputs] @ plant.C, B @ law.C],
            [law.B[:, :outputs] @ plant.C, law.A],
        ]
    )


def _eigenvalues(A: Array) -> ComplexArray:
    """Plant and law remember the same inputs. Each such copy of a state only adds a pole at 0."""
    firsts: dict[bytes, int] = {}
    original = np.array([firsts.setdefault(row.tobytes(), i) for i, row in enumerate(A + 0.0)])
    kept = list(firsts.values())
    merged = A[kept]
    for copy in np.flatnonzero(original != np.arange(len(A))):
        merged[:, original[copy]] += merged[:, copy]
    return np.pad(np.linalg.eigvals(merged[:, kept]).astype(complex), (0, len(A) - len(kept)))


@dataclass(frozen=True)
class Poles:
    """The poles over a time `step`, less those at exactly 1."""

    roots: ComplexArray
    step: float

    @classmethod
    def of(cls, A: Array, step: float) -> "Poles":
        """Zones and spare inputs leave poles at 1, which are harmless."""
        roots = _eigenvalues(A)
        # Round-off splits a repeated pole, but keeps its mean.
        near = np.abs(roots - 1) < _SPLIT
        if near.any() and abs(roots[near].mean() - 1) > _AT_ONE:
            near = np.abs(roots - 1) < _AT_ONE
        return cls(roots[~near], step)

    @property
    def slowest(self) -> complex:
        """The largest."""
        return complex(self.roots[np.abs(self.roots).argmax()]) if self.roots.size else 0j

    @property
    def is_stable(self) -> bool:
        """Whether every mode dies away."""
        return abs(self.slowest) < 1 - 1e-9

    @property
    def ringing(self) -> complex | None:
        """The least damped oscillation, if it loses little in a cycle."""
        swinging = self.roots[(np.abs(np.angle(self.roots)) > 1e-6) & (np.abs(self.roots) < 1)]
        kept = np.abs(swinging) ** (2 * np.pi / np.abs(np.angle(swinging)))
        return complex(swinging[kept.argmax()]) if kept.max(initial=0.0) > RINGING else None

    def period(self, root: complex) -> float:
        """The period of a mode, infinite if it does not swing."""
        angle = abs(np.angle(root))
        return float(2 * np.pi * self.step / angle) if angle > 1e-6 else np.inf

    def time_constant(self, root: complex) -> float:
        """The time in which a mode grows or shrinks by the factor e."""
        rate = abs(np.log(max(abs(root), 1e-300)))
        return float(self.step / rate) if rate > 1e-9 else np.inf

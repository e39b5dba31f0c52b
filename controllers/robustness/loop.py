"""Nominal stability, robust stability and robust performance of a stack's linear law."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np

from ...plants.arrays import Array, Mask
from ...plants.uncertainty import Weight
from ..analysis.poles import Poles, loop_poles
from ..design import Design
from ..estimators.observer import as_sensed
from ..goals import Goals
from ..law import Law, linear_law, target_law
from ..parts import Parts
from .interconnection import Interconnection
from .structure import BlockSpec
from .sweep import MuSweep, mu_sweep

Verdict = Literal["robust", "not robust", "undecided"]

_LARGE = 16  # from this order of M on, only the peak is optimised


def verdict(sweep: MuSweep) -> Verdict:
    """What the two bounds prove."""
    if sweep.peak.lower >= 1:
        return "not robust"
    return "robust" if sweep.ceiling < 1 else "undecided"


@dataclass(frozen=True)
class Robustness:
    """The loop of `law`, as `linear_law` returns it, with the design's model."""

    design: Design
    law: Law

    @cached_property
    def feedback(self) -> Law:
        """The part of the law that answers to the readings."""
        return self.law.from_readings(len(self.design.signals.y))

    def has_feedback_of(self, other: "Robustness") -> bool:
        """Whether two laws of one stack make the same loop, to round-off."""
        mine, theirs = ((f.V, f.W) for f in (self.feedback, other.feedback))
        return all(
            M.shape == N.shape and np.allclose(M, N, rtol=1e-9, atol=0)
            for M, N in zip(mine, theirs, strict=True)
        )

    @cached_property
    def poles(self) -> Poles:
        """Those of the nominal closed loop."""
        plant = as_sensed(self.design.system, self.design)
        return loop_poles([self.feedback], plant, self.design.period)

    @property
    def radius(self) -> float:
        """The largest size of a pole, but for those at 1."""
        return abs(self.poles.slowest)

    @property
    def is_nominally_stable(self) -> bool:
        """Without this, mu means nothing."""
        return self.poles.is_stable

    @cached_property
    def loop(self) -> Interconnection:
        """The loop with its uncertainty cut out."""
        design = self.design
        feedback = self.feedback.frequency_response()
        return Interconnection(design.model, design.period, feedback, design.sensor_lags)

    def stability(self, *, peak_only: bool = False) -> MuSweep:
        """mu of the uncertainty over frequency. The loop must have some uncertain entry."""
        peak_only = peak_only or self.loop.size >= _LARGE
        return mu_sweep(self.loop.matrix, self.loop.blocks, self._grid(), peak_only=peak_only)

    def performance(self, weight: Weight, outputs: Mask) -> MuSweep:
        """mu with a further block, which asks that |weight * sensitivity| < 1 on these outputs."""
        count = int(outputs.sum())
        blocks: list[BlockSpec] = [*self.loop.blocks, ("full", count)]
        matrix = partial(self.loop.matrix, performance=(weight, outputs))
        return mu_sweep(matrix, blocks, self._grid(), peak_only=self.loop.size + count >= _LARGE)

    def _grid(self) -> Array:
        """From rest to the Nyquist frequency, dense enough for the dead times and resonances."""
        roots = self.poles.roots
        poles = roots[(np.abs(roots) > 0.5) & (np.abs(roots - 1) > 1e-6)]
        slowest = np.abs(np.log(poles)).min(initial=0.3)
        ringing = poles[(poles.imag > 0) & (1 - np.abs(poles) < 0.2 * np.angle(poles))]
        ringing = np.unique(ringing.round(6))
        ringing = ringing[np.argsort(-np.abs(ringing))[:40]]
        # The states of an input's channels bound its dead time, in periods.
        memory = self.design.system.states / len(self.design.signals.v)
        angles = [
            np.geomspace(0.05 * slowest, np.pi, 24 if self.loop.size >= 100 else 60),
            np.linspace(0, np.pi, int(np.clip(3 * memory, 2, 400))),
            np.angle(ringing),
        ]
        return np.asarray(np.unique(np.concatenate(angles)) / self.design.period)


def nominal_loop(parts: Parts, setpoints: Array) -> Robustness:
    """A stack on its own model, at these setpoints.

    A target layer keeps the active set of its first solve. Raises NoLinearLawError.
    """
    goals = Goals(parts.design.signals)
    goals.track(setpoints)
    return Robustness(parts.design, linear_law(parts, goals, target_law(parts, goals)))

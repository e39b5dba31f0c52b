"""Nominal stability, robust stability and robust performance of a stack's linear law."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...plants.arrays import Array, ComplexArray
from ...plants.matrices import Operator
from ...plants.settings import SettingError
from ..design import Design
from ..estimators.observer import as_sensed
from ..goals import Goals
from ..law import Law, linear_law, target_law
from ..parts import NoLinearLawError, Parts
from ..poles import Poles, loop_poles
from .bound_search import BoundSearch
from .boxes import ParametricLoop
from .curve import MuCurve, mu_curve
from .interconnection import Interconnection, Performance
from .margin import Margin, is_plainly_safe, narrowed
from .structure import BlockSpec, parse_blocks
from .sweep import MuSweep, mu_sweep
from .upper import has_few_unknowns
from .worst_plant import Perturbation

_ERROR = 0.01  # the share that approximate reduction may add to the bound of a large loop
_LARGE = 48  # the order of such a loop's M
_ROUGH = 3e-3  # the tolerance of a quick look
_SEVERAL = 3  # real parameters, from which a sweep takes ten times as long as branching
_BELOW = (1.0, 1 / 4, 1 / 16)  # detuning moves a peak of mu to these shares of its frequency
_FEW = 8  # real parameters, up to which a sweep of mu is worth its time


@dataclass(frozen=True)
class Robustness:
    """The loop of `law`, as `linear_law` returns it, with the design's model.

    Set `compiled` to judge many small loops: it pays once they have saved the time to load it.
    """

    design: Design
    law: Law
    compiled: bool = False
    _margins: dict[str, Margin] = field(default_factory=dict, init=False, repr=False, compare=False)
    _tried: dict[float, bool] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """Without the responses, which do not pickle, and are made again on demand."""
        return {key: kept for key, kept in vars(self).items() if key not in ("loop", "_stability")}

    @cached_property
    def feedback(self) -> Law:
        """The part of the law that answers to the readings."""
        return self.law.from_readings(len(self.design.signals.y))

    def has_feedback_of(self, other: "Robustness", tolerance: float = 1e-9) -> bool:
        """Whether two laws make the same loop, by default to round-off."""
        a, b = self.design, other.design
        if a.model is not b.model or a.period != b.period:
            return False
        mine, theirs = (
            (r.design.sensor_lags, r.feedback.S, r.feedback.U, r.feedback.V, r.feedback.W)
            for r in (self, other)
        )
        return all(_are_close(M, N, tolerance) for M, N in zip(mine, theirs, strict=True))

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

    @property
    def can_be_swept(self) -> bool:
        """Whether mu over frequency covers all of the uncertainty, in good time."""
        members = self.loop.members
        return not members or (members.is_linear and len(members.names) <= _FEW)

    @property
    def _is_quicker_by_branching(self) -> bool:
        members = self.loop.members
        are_several = members is not None and len(members.names) >= _SEVERAL
        return are_several and self.can_be_swept and not self.loop.weighted

    def margin(self, performance: Performance | None = None) -> Margin:
        """Bounds on mu for all of the uncertainty: for robust stability, or else performance."""
        key = repr((performance[0], performance[1].tolist())) if performance else ""
        if key not in self._margins:
            self._margins[key] = self._margin(performance)
        return self._margins[key]

    def _margin(self, performance: Performance | None) -> Margin:
        members, margin = self.loop.members, Margin()
        if worst := self._split_poles:
            return Margin(1 / max(map(abs, worst.parameters.values())), worst=worst)
        if self._is_quicker_by_branching and not performance:
            quick = narrowed(margin, self._stability, self.is_unstable_with)
            if quick.verdict == "robust":  # for any other, the sweep's closer bounds are worth it
                return quick
        if self.can_be_swept:
            margin = self._swept(performance)
        if not members or margin.verdict != "undecided":
            return margin
        problem = (
            ParametricLoop(self.loop, self._bands(), performance)
            if performance
            else self._stability
        )
        return narrowed(margin, problem, self.is_unstable_with)

    def _swept(self, performance: Performance | None) -> Margin:
        """By approximate reduction where the scalings are dear, and more closely if need be."""
        structure = parse_blocks(self._blocks(performance))
        is_dear = structure.p >= _LARGE and not has_few_unknowns(structure)
        sweep = self.sweep(performance, peak_only=True, approximate=_ERROR * is_dear)
        if is_dear and sweep.peak.lower < 1 <= sweep.ceiling:
            sweep = self.sweep(performance, peak_only=True)
        if not self.loop.members and (highest := sweep.upper.max()) < 1 <= sweep.ceiling:
            # Only the bound between the samples is too high, and no branching will follow.
            sweep = self.sweep(performance, peak_only=True, margin=max((1 - highest) / 2, 1e-3))
        return Margin(sweep.peak.lower, sweep.ceiling, self._behind(sweep), sweep)

    def is_safe_with(self, share: float) -> bool:
        """Whether a short try proves so much of the uncertainty safe. False says nothing."""
        if share not in self._tried:
            can_try = self._is_quicker_by_branching and not self._split_poles
            self._tried[share] = can_try and is_plainly_safe(self._stability, share)
        return self._tried[share]

    @property
    def suspicion(self) -> float:
        """A quick and rough bound on mu where the loop goes to branching, and otherwise 0."""
        return float(self._stability.weak_spots[0].max()) if self._is_quicker_by_branching else 0.0

    @cached_property
    def _stability(self) -> ParametricLoop:
        return ParametricLoop(self.loop, self._bands(), None)

    def is_unstable_with(self, perturbation: Perturbation) -> bool:
        """Whether the loop with that plant is shown to have a pole outside the unit circle."""
        design = self.design
        try:
            plant = perturbation.variation(design.model).at_period(design.model, design.period)
            poles = loop_poles([self.feedback], as_sensed(plant, design), design.period)
        except (SettingError, NoLinearLawError):
            return False
        return abs(poles.slowest) > 1 + 1e-9

    def is_broken_like(self, worst: Perturbation) -> bool:
        """Whether a quick look near another loop's worst plant shows this one not to be robust."""
        if worst.parameters:
            return self.is_unstable_with(worst)
        # Complex blocks would add many states to the loop, and a lower bound of mu needs none.
        design, response = self.design, self.feedback.response_at
        loop = Interconnection(design.model, design.period, response, design.sensor_lags)
        structure = parse_blocks(loop.blocks)
        for frequency in dict.fromkeys(share * worst.frequency for share in _BELOW):
            search = BoundSearch(loop.matrix(frequency)[None], structure, _ROUGH, reduce=False)
            if search.reaches(1.0):
                return True
        return False

    def scaled(self, perturbation: Perturbation, scale: float) -> Perturbation:
        """So many times the perturbation, with lags and dead times stopping short of zero."""
        parameters = {}
        if members := self.loop.members:
            values = scale * np.array([perturbation.parameters[name] for name in members.names])
            values = values.clip(members.least, members.most)
            parameters = dict(zip(members.names, values.tolist(), strict=True))
        blocks = {name: scale * delta for name, delta in perturbation.blocks.items()}
        return Perturbation(parameters, blocks, perturbation.frequency)

    @cached_property
    def _split_poles(self) -> Perturbation | None:
        """Channels may share an unstable pole, which the least change splits into several.

        Those need not cross the unit circle to get outside it, so mu does not see them.
        """
        if not (members := self.loop.members) or not self.design.system.is_unstable:
            return None
        values = np.random.default_rng(0).uniform(0.005, 0.01, len(members.names)).tolist()
        near = Perturbation(dict(zip(members.names, values, strict=True)), {}, 0.0)
        plant = self.design.model.at(near.parameters).discrete(self.design.period)
        more = (np.abs(plant.poles) > 1).sum() > (np.abs(self.design.system.poles) > 1).sum()
        return near if more and self.is_unstable_with(near) else None

    def _behind(self, sweep: MuSweep) -> Perturbation | None:
        if (delta := sweep.peak.delta) is None:
            return None
        parts = {entry.name: delta[entry.span, entry.span] for entry in self.loop.entries}
        blocks = {entry.name: parts.pop(entry.name) for entry in self.loop.weighted}
        parameters = {name: float(part[0, 0].real) for name, part in parts.items()}
        return Perturbation(parameters, blocks, sweep.critical_frequency)

    def sweep(self, performance: Performance | None = None, **options: Any) -> MuSweep:
        """mu over frequency, with the options of `mu_sweep`, for a loop that `can_be_swept`."""
        response, blocks = self._response(performance), self._blocks(performance)
        return mu_sweep(response, blocks, self._grid(), compiled=self.compiled, **options)

    def curve(self, performance: Performance | None = None) -> MuCurve:
        """mu over frequency to draw, for a loop that `can_be_swept`."""
        response, structure = self._response(performance), parse_blocks(self._blocks(performance))
        return mu_curve(self.margin(performance), response, structure, self._grid())

    def _response(self, performance: Performance | None) -> Callable[[float], ComplexArray]:
        """M at any frequency. For a loop with few signals, those on the grid are made at once."""
        known: dict[float, ComplexArray] = {}
        if self.loop.size + len(self.design.signals.uy) < _LARGE:
            grid = self._grid()
            known = dict(zip(grid.tolist(), self.loop.matrices(grid, performance), strict=True))
        return lambda w: known[w] if w in known else self.loop.matrix(w, performance)

    def _blocks(self, performance: Performance | None) -> list[BlockSpec]:
        """The last asks that |weight * sensitivity| < 1 on the outputs that are judged."""
        return self.loop.blocks + ([("full", int(performance[1].sum()))] if performance else [])

    def _grid(self) -> Array:
        """From rest to the Nyquist frequency, dense enough for the dead times and resonances."""
        angles = self._angles(24 if self.loop.size >= 100 else 60, 3.0)
        return np.asarray(np.union1d(angles, np.angle(self._ringing)) / self.design.period)

    def _bands(self) -> Array:
        """Edges between which the loop is near a parabola. They close in on each resonance."""
        angles = self._angles(30, 1.5)
        for pole in self._ringing:
            centre, offsets = np.angle(pole), max(1 - abs(pole), 1e-6) * 2.0 ** np.arange(-1, 30)
            k = np.searchsorted(angles, centre).clip(1, len(angles) - 1)
            if len(offsets := offsets[offsets < (angles[k] - angles[k - 1]) / 2]):
                angles = np.union1d(angles, (centre + np.r_[-offsets, 0, offsets]).clip(0, np.pi))
        return angles / self.design.period

    def _angles(self, count: int, per_period: float) -> Array:
        """So many from the slowest pole on, and so many for each period of dead time."""
        slowest = np.abs(np.log(self._slow_poles)).min(initial=0.3)
        # The states of an input's channels bound its dead time, in periods.
        memory = self.design.system.states / len(self.design.signals.v)
        even = np.linspace(0, np.pi, int(np.clip(per_period * memory, 2, 400)))
        return np.union1d(np.geomspace(0.05 * slowest, np.pi, count), even)

    @cached_property
    def _slow_poles(self) -> ComplexArray:
        roots = self.poles.roots
        return np.asarray(roots[(np.abs(roots) > 0.5) & (np.abs(roots - 1) > 1e-6)])

    @cached_property
    def _ringing(self) -> ComplexArray:
        poles = self._slow_poles
        ringing = poles[(poles.imag > 0) & (1 - np.abs(poles) < 0.2 * np.angle(poles))]
        ringing = np.unique(ringing.round(6))
        return np.asarray(ringing[np.argsort(-np.abs(ringing))[:40]])


def _are_close(M: Operator, N: Operator, tolerance: float) -> bool:
    return M.shape == N.shape and not (abs(M - N) > tolerance * abs(N)).sum()


def nominal_loop(parts: Parts, setpoints: Array) -> Robustness:
    """A stack on its own model, at these setpoints.

    A target layer keeps the active set of its first solve. Raises NoLinearLawError.
    """
    goals = Goals(parts.design.signals)
    goals.track(setpoints)
    return Robustness(parts.design, linear_law(parts, goals, target_law(parts, goals)))

"""The poles of a stack's linear law in a loop with a plant."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ..plants.arrays import Array, ComplexArray
from ..plants.matrices import blocks, dense
from ..plants.system import System
from .law import Law
from .parts import NoLinearLawError

_AT_ONE, _SPLIT = 1e-7, 1e-4
RINGING = 0.8  # the share of a swing that is left one cycle later
_SMALL = 2400  # states, up to which all poles are found
_SLOW = 500  # states, from which finding all of them takes far longer than finding the largest
_FEW, _POWER, _BASIS, _RESTARTS = 6, 16, 40, 15
_TOLERANCES, _RESIDUAL = (1e-3, 1e-6, 1e-10), 0.01


def loop_poles(
    laws: Sequence[Law], plant: System, period: float, *, screening: bool = False
) -> "Poles":
    """Those of a loop that goes through `laws`, one a period, over and over.

    When `screening`, the largest few will do if they show that the loop is unstable.
    """
    loops = {id(law): _ClosedLoop(law, plant) for law in laws}
    stages, step = [loops[id(law)] for law in laws], len(laws) * period
    if (states := plant.states + laws[0].states) > _SMALL:
        return Poles.among(_slowest(stages), step, are_all=False)
    if screening and states > _SLOW:
        with suppress(NoLinearLawError):
            largest = Poles.among(_slowest(stages, _TOLERANCES[:1]), step, are_all=False)
            if abs(largest.slowest) > 1 + _SPLIT:
                return largest
    A = stages[0].dense()
    for stage in stages[1:]:
        A = stage.advance(A)
    return Poles.of(A, step)


class _ClosedLoop:
    """(x, s)+ = (S + U V) (x, s), for the plant's state x and the law's s."""

    def __init__(self, law: Law, plant: System) -> None:
        (A, B, _), m, signals = plant.matrices(), law.inputs, len(law.V)
        self._S = blocks([[A, None], [None, law.S]])
        self._U = blocks([[np.zeros((plant.states, signals - m)), B[:, :m]]])
        self._U = blocks([[self._U], [law.U]])
        self._V = np.hstack([plant.state_gain(law.W[:, : plant.output_count]), law.V])
        self.states = self._V.shape[1]

    def advance(self, state: Array) -> Array:
        return np.asarray(self._S @ state + self._U @ (self._V @ state))

    def dense(self) -> Array:
        return np.asarray(dense(self._S) + self._U @ self._V)


def _slowest(
    stages: Sequence[_ClosedLoop], tolerances: Sequence[float] = _TOLERANCES
) -> ComplexArray:
    """The largest few poles, by Arnoldi's method on a power of the loop, which spreads them out.

    A pole counts once its residual is small beside its distance from the unit circle.
    """
    n, units = stages[0].states, np.ones((stages[0].states, 1))

    def cycle(states: Array, count: int = 1) -> Array:
        states = states.reshape(n, -1) * units
        for stage in list(stages) * count:
            states = stage.advance(states)
        return states / units

    # How far a random start moves each state tells its size, whatever the signals' units.
    power, trail = max(_POWER // len(stages), 1), [np.random.default_rng(0).normal(size=(n, 1))]
    for _ in range(_POWER):
        trail.append(cycle(trail[-1] / (np.abs(trail[-1]).max() or 1.0), power))
    sizes = np.abs(trail[1:]).max(axis=0)
    units = np.where(sizes > 0, sizes, 1.0)
    operator, start = (
        LinearOperator((n, n), partial(cycle, count=power), dtype=float),
        (trail[1] / units).ravel(),
    )
    for tolerance in tolerances:
        try:
            powers, modes = eigs(
                operator, _FEW, v0=start, ncv=_BASIS, tol=tolerance, maxiter=_RESTARTS, rng=0
            )
        except ArpackError:
            break
        # The power's modes span an invariant subspace of the loop, unless rounding drowns them.
        modes = modes[:, np.abs(powers) > 1e-4 * np.abs(powers).max()]
        basis = linalg.orth(np.hstack([modes.real, modes.imag]), 1e-8)
        moved = cycle(basis)
        roots, vectors = np.linalg.eig(basis.T @ moved)
        residuals = np.linalg.norm(moved @ vectors - basis @ vectors * roots, axis=0)
        is_found = residuals < np.maximum(_AT_ONE, _RESIDUAL * np.abs(np.abs(roots) - 1))
        found = np.abs(roots[is_found & (np.abs(roots - 1) > _AT_ONE)])
        if np.abs(roots[~is_found]).max(initial=0.0) <= found.max(initial=0.0):
            return np.asarray(roots[is_found], dtype=complex)
    raise NoLinearLawError(f"the search for the slowest of its {n} poles failed")


def _eigenvalues(A: Array) -> ComplexArray:
    """Plant and law remember the same inputs. Each such copy of a state only adds a pole at 0."""
    firsts: dict[bytes | int, int] = {}
    original, sources = np.arange(len(A)), A.argmax(axis=1)
    is_delay = (np.count_nonzero(A, axis=1) == 1) & (A.max(axis=1) == 1)
    for i, row in enumerate(A + 0.0):
        # The delayed values of two copies are copies too.
        key = int(original[sources[i]]) if is_delay[i] else row.tobytes()
        original[i] = firsts.setdefault(key, i)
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
    are_all: bool = True
    """If not, they are the largest few."""

    @classmethod
    def of(cls, A: Array, step: float) -> "Poles":
        """Those of a state matrix."""
        return cls.among(_eigenvalues(A), step, are_all=True)

    @classmethod
    def among(cls, roots: ComplexArray, step: float, *, are_all: bool) -> "Poles":
        """Zones and spare inputs leave poles at 1, which are harmless."""
        # Round-off splits a repeated pole, but keeps its mean.
        near = np.abs(roots - 1) < _SPLIT
        if near.any() and abs(roots[near].mean() - 1) > _AT_ONE:
            near = np.abs(roots - 1) < _AT_ONE
        return cls(roots[~near], step, are_all)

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

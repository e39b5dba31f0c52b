"""The lower bound: local searches from several starts, until one meets the upper bound.

With real blocks, the worst case nearly always has all real values but one at a limit. The points
where an eigenvalue is real lie apart on those edges of the box, so a local search cannot pass from
one to the next. A scan of the edges gives further starts.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from ...plants.arrays import Array, ComplexArray
from .perturbation import (
    LARGEST_DENSE,
    Eigenvalue,
    UnitPerturbation,
    climb,
    make_real,
    power_iteration,
    signals_of,
)
from .structure import Structure, adjoint

_ROUGH = 3e-3
_ALONG_EDGE = np.linspace(-1, 1, 12)


@dataclass(frozen=True)
class Lower:
    """A bound, and a `delta` of norm 1 / bound that makes I - M delta singular."""

    bound: float = 0.0
    delta: ComplexArray | None = None


def maximise(
    M: ComplexArray,
    structure: Structure,
    inputs: ComplexArray,
    warm: ComplexArray | None,
    enough: float,
    tolerance: float,
    starts: int,
) -> Lower:
    """Search until the bound is `enough`, for a balanced M whose upper bound is about 1.

    The columns of `inputs` span the inputs that the upper bound finds worst, the worst first.
    """
    summit = _Summit(enough, tolerance)
    summit.try_each(_starts(M, structure, inputs, warm, tolerance, starts))
    if structure.has_real and len(structure.scalar_owner) + len(structure.full) <= LARGEST_DENSE:
        for _ in range(1 + starts // 4):
            if (before := summit.best.bound) >= enough or summit.Q is None:
                break
            summit.try_each(_edge_starts(M, summit.Q, 5 * starts, 0.97 * before))
            if summit.best.bound <= before * (1 + _ROUGH):
                break
    if summit.best.bound >= enough:
        return summit.best
    return max([summit.best, *_real_blocks_alone(M, structure)], key=lambda lower: lower.bound)


def nearest(M: ComplexArray, structure: Structure, delta: ComplexArray, upper: float) -> Lower:
    """Return the bound from a perturbation near `delta`, which is that of a matrix near M."""
    size = float(np.linalg.norm(delta, 2))
    eigenvalue = _from_delta(M / upper, structure, delta, near=1 / (size * upper))
    if not (bound := make_real(eigenvalue)):
        return Lower()
    return Lower(bound * upper, eigenvalue.Q.dense() / (eigenvalue.value.real * upper))


class _Summit:
    """The best bound so far, and the perturbation Q around which to search further."""

    def __init__(self, enough: float, tolerance: float) -> None:
        self.enough, self.tolerance = enough, tolerance
        self.best = Lower()
        self.Q: UnitPerturbation | None = None

    def try_each(self, starts: Iterator[Eigenvalue]) -> None:
        for eigenvalue in starts:
            self.Q = self.Q or eigenvalue.Q
            if not eigenvalue.Q.structure.has_real:
                self._offer(eigenvalue)
            elif make_real(unclimbed := copy.copy(eigenvalue)) >= self.enough:
                self._offer(unclimbed)
            # A rough climb tells whether this hill is higher than the best one so far.
            elif self._offer(rough := climb(eigenvalue, _ROUGH)) and self.best.bound < self.enough:
                self._offer(climb(rough, self.tolerance))
            if self.best.bound >= self.enough:
                return

    def _offer(self, eigenvalue: Eigenvalue) -> bool:
        bound = make_real(eigenvalue)
        if higher := bound > self.best.bound * (1 + 1e-12):
            self.Q = eigenvalue.Q
            self.best = Lower(bound, self.Q.dense() / eigenvalue.value.real)
        return higher


def _starts(
    M: ComplexArray,
    s: Structure,
    inputs: ComplexArray,
    warm: ComplexArray | None,
    tolerance: float,
    count: int,
) -> Iterator[Eigenvalue]:
    random = np.random.default_rng(0)

    def noise(size: int) -> ComplexArray:
        return random.standard_normal(2 * size).view(complex)

    if warm is not None and warm.any():
        yield _from_delta(M, s, warm)
    sizes = np.linalg.norm(inputs, axis=0)
    inputs = inputs[:, sizes >= 0.02 * sizes[0]][:, :12] / sizes[0]
    for k in range(count):
        if k == 0 or (k == 1 and inputs.shape[1] > 1):
            w = _balanced_mix(M, s, inputs) if k == 0 else inputs[:, 0]
        elif k % 4 < 2 or (k == 2 and inputs.shape[1] > 1):
            w = inputs @ noise(inputs.shape[1]) + 0.02 * k * noise(s.p) / np.sqrt(s.p)
        else:
            w = noise(s.p)
        w = w / (np.linalg.norm(w) or 1.0)
        Q = UnitPerturbation.mapping(s, M @ w, w)
        if not s.has_real:
            yield power_iteration(M, Q, w, tolerance / 100, 200 if count > 1 else 40)
        elif k % 2:
            yield power_iteration(M, Q, w, 1e-3, 12)
        else:
            eigenvalue = Eigenvalue(M, Q)
            eigenvalue.choose()
            yield eigenvalue


def _balanced_mix(M: ComplexArray, s: Structure, inputs: ComplexArray) -> ComplexArray:
    """Mix the worst inputs so that each complex block has gain 1, and each real one a real gain.

    Where the bounds can meet, such a mix is the worst case itself. Found by Gauss-Newton steps.
    """
    mix = np.exp(1j * np.arange(inputs.shape[1]))
    if len(mix) > 1:
        pairs = [(inputs[c], M[r] @ inputs) for c, r in zip(s.columns, s.rows, strict=True)]
        forms = np.array(
            [
                1j * (adjoint(W) @ Z - adjoint(Z) @ W) if real else adjoint(Z) @ Z - adjoint(W) @ W
                for (W, Z), real in zip(pairs, s.is_real, strict=True)
            ]
        )
        for _ in range(8):
            slopes = forms @ mix
            misses = np.append((slopes @ mix.conj()).real, 0.0)
            jacobian = 2 * np.vstack([slopes, mix]).view(float)  # the last row holds the length
            mix -= np.linalg.lstsq(jacobian, misses, rcond=1e-4)[0].view(complex)
            mix /= np.linalg.norm(mix) or 1.0
    return np.asarray(inputs @ mix, dtype=complex)


def _from_delta(
    M: ComplexArray, s: Structure, delta: ComplexArray, near: float | None = None
) -> Eigenvalue:
    """Start from a perturbation whose full blocks have rank 1."""
    Q = UnitPerturbation.mapping(s, *signals_of(delta, s))
    eigenvalue = Eigenvalue(M, Q)
    eigenvalue.choose(near)
    if s.has_real:
        return eigenvalue
    w = Q.dense() @ eigenvalue.signals()[0]
    return power_iteration(M, Q, w / (np.linalg.norm(w) or 1.0), 1e-8, 40)


def _real_blocks_alone(M: ComplexArray, s: Structure) -> Iterator[Lower]:
    """Yield the real eigenvalues of each real block's own part, which may be isolated points."""
    for i in s.real:
        own = M[s.rows[i], s.columns[i]]
        values = own[0] if len(own) == 1 else np.linalg.eigvals(own)
        values = values.real[np.abs(values.imag) < 1e-12 * np.abs(values.real)]
        if len(values) and abs(value := values[np.argmax(np.abs(values))]) > 1e-10:
            delta = np.zeros((s.p, s.q), dtype=complex)
            delta[s.columns[i], s.rows[i]] = np.eye(len(own)) / value
            yield Lower(abs(float(value)), delta)


def _edge_starts(
    M: ComplexArray, Q: UnitPerturbation, count: int, least: float
) -> Iterator[Eigenvalue]:
    """Scan the `count` edges nearest to Q, and yield the highest real eigenvalues above `least`."""
    base = Eigenvalue(M, Q)
    is_real = Q.structure.is_real
    edges = list(islice(_edges(Q.values.real[is_real], bool(is_real.all())), count))
    values = np.tile(Q.values, (len(edges), len(_ALONG_EDGE), 1))
    values[:, :, is_real] = edges
    spectra = np.linalg.eigvals(base.A * values[:, :, None, base.owner]).astype(complex)
    before, after = spectra[:, :-1], matched(spectra[:, :-1], spectra[:, 1:])
    share, crossings = axis_crossings(before, after)
    crossings *= np.sign(before.imag) * np.sign(after.imag) <= 0
    for flat in np.argsort(-np.abs(crossings), axis=None)[:3]:
        edge, step, _ = at = np.unravel_index(flat, crossings.shape)
        if abs(crossings[at]) <= least:
            return
        start, stop = values[edge, step], values[edge, step + 1]
        eigenvalue = Eigenvalue(M, Q.with_values(start + share[at] * (stop - start)))
        eigenvalue.choose(near=float(crossings[at]))
        yield eigenvalue


def matched(before: ComplexArray, after: ComplexArray) -> ComplexArray:
    """Return, for each eigenvalue in `before`, the nearest in `after`. Leading axes are a stack."""
    nearest = np.abs(before[..., :, None] - after[..., None, :]).argmin(axis=-1)
    return np.take_along_axis(after, nearest, axis=-1)


def axis_crossings(before: ComplexArray, after: ComplexArray) -> tuple[Array, Array]:
    """Return how far along each chord meets the real axis, if it does, and the value there."""
    share = np.abs(before.imag) / (np.abs(before.imag) + np.abs(after.imag) + 1e-300)
    return share, (before + share * (after - before)).real


def _edges(values: Array, symmetric: bool) -> Iterator[Array]:
    """Yield points along each edge, nearest edges first. `symmetric` leaves out mirror images."""
    corner = np.where(values < 0, -1.0, 1.0)
    loosest_first = np.argsort(np.abs(values))
    for distance in range(len(values)):
        for free in loosest_first:
            others = [i for i in loosest_first if i != free]
            for flipped in combinations(others[: -1 if symmetric else None], distance):
                points = np.tile(corner, (len(_ALONG_EDGE), 1))
                points[:, list(flipped)] *= -1
                points[:, free] = _ALONG_EDGE
                yield points

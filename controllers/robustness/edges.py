"""Starts for the real lower bound, from a scan of the edges of the box of real values.

The worst case nearly always has all real values but one at a limit. The points where an eigenvalue
is real lie apart on those edges, so a local search cannot pass from one to the next.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from ...plants.arrays import Array, ComplexArray
from .perturbation import Eigenvalue, Perturbation

_ALONG_EDGE = np.linspace(-1, 1, 12)


def edge_starts(M: ComplexArray, Q: Perturbation, count: int, least: float) -> Iterator[Eigenvalue]:
    """Scan the `count` edges nearest to Q, and yield the highest real eigenvalues above `least`."""
    base = Eigenvalue(M, Q)
    is_real = Q.structure.is_real
    edges = list(islice(_edges(Q.values.real[is_real], bool(is_real.all())), count))
    values = np.tile(Q.values, (len(edges), len(_ALONG_EDGE), 1))
    values[:, :, is_real] = edges
    spectra = np.linalg.eigvals(base.A * values[:, :, None, base.owner]).astype(complex)
    before, after = spectra[:, :-1], matched(spectra[:, :-1], spectra[:, 1:])
    crosses = np.sign(before.imag) * np.sign(after.imag) <= 0
    share = np.abs(before.imag) / (np.abs(before.imag) + np.abs(after.imag) + 1e-300)
    crossings = (before + share * (after - before)).real * crosses
    for flat in np.argsort(-np.abs(crossings), axis=None)[:3]:
        edge, step, _ = at = np.unravel_index(flat, crossings.shape)
        if abs(crossings[at]) <= least:
            return
        start, stop = values[edge, step], values[edge, step + 1]
        eigenvalue = Eigenvalue(M, Q.with_values(start + share[at] * (stop - start)))
        eigenvalue.choose(near=crossings[at])
        yield eigenvalue


def matched(before: ComplexArray, after: ComplexArray) -> ComplexArray:
    """Return, for each eigenvalue in `before`, the nearest in `after`. Leading axes are a stack."""
    nearest = np.abs(before[..., :, None] - after[..., None, :]).argmin(axis=-1)
    return np.take_along_axis(after, nearest, axis=-1)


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

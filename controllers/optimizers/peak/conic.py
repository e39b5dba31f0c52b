"""Mehrotra's method for a sparse second-order cone program, with Nesterov-Todd scaling.

    minimise c'v  subject to  E v = b,  G v + s = h

h, s and the multipliers z have a row for each cone, in which the first entry is at least the length
of the others. A row whose other entries are zero is a plain inequality.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ....plants.arrays import Array

_STEP_SHARE = 0.99
_INFLATION = 1e-14  # of the diagonal, so that inputs which repeat each other leave a pivot
_REFINEMENTS = 2


class ConeProgram(NamedTuple):
    c: Array
    E: Any
    b: Array
    G: Any
    h: Array
    damping: Array  # times mu, a curvature that keeps a variable without effect from running away


def iterates(program: ConeProgram) -> Iterator[tuple[Array, Array]]:
    """Yield v and z after each step, until rounding allows no more. The caller judges them."""
    c, E, b, G, h, _ = program
    v, y, s, z = np.zeros(len(c)), np.zeros(len(b)), h.copy(), np.zeros_like(h)
    s[:, 0] = np.maximum(h[:, 0], 2 * np.linalg.norm(h[:, 1:], axis=1) + 1)
    z[:, 0] = 1 / s[:, 0]
    while min(_determinant(s).min(), _determinant(z).min()) > 0:
        mu, (W, inverse) = np.vdot(s, z) / len(s), _scaling(s, z)
        scaled = _times(W, z)
        try:
            newton = _Newton(program, inverse, mu)
        except RuntimeError:  # The matrix is singular.
            return
        residuals = (
            c + G.T @ z.ravel() + E.T @ y,
            E @ v - b,
            _times(inverse, (G @ v).reshape(h.shape) + s - h),
        )
        *_, ds, dz = newton.step(*residuals, -scaled)
        aim = -_product(ds, dz)
        aim[:, 0] += (1 - _step_length(scaled, ds, dz, 1.0)) ** 3 * mu
        dv, dy, ds, dz = newton.step(*residuals, _quotient(aim, scaled) - scaled)
        length = _step_length(scaled, ds, dz, _STEP_SHARE)
        v, y = v + length * dv, y + length * dy
        s, z = s + length * _times(W, ds), z + length * _times(inverse, dz)
        if not np.isfinite(v.sum() + z.sum()):
            return
        yield v, z


class _Newton:
    """The factored Newton equations. Their ds and dz are in scaled coordinates."""

    def __init__(self, program: ConeProgram, inverse: Array, mu: float) -> None:
        places = np.arange(len(inverse) + 1)
        self._E = program.E
        self._G = sparse.bsr_array((inverse, places[:-1], places)).tocsr() @ program.G
        H = self._G.T @ self._G
        H += sparse.diags_array(_INFLATION * H.diagonal() + mu * program.damping)
        self._factors = splu(sparse.block_array([[H, self._E.T], [self._E, None]], format="csc"))

    def step(self, dual: Array, equal: Array, cone: Array, both: Array) -> tuple[Array, ...]:
        """Return dv, dy, ds and dz that remove the three residuals, with ds + dz = `both`."""
        dv, dy, dz = np.zeros_like(dual), np.zeros_like(equal), (both + cone).ravel()
        for _ in range(1 + _REFINEMENTS):
            left = np.r_[dual + self._G.T @ dz + self._E.T @ dy, equal + self._E @ dv]
            more_v, more_y = np.split(self._factors.solve(-left), [len(dv)])
            dv, dy, dz = dv + more_v, dy + more_y, dz + self._G @ more_v
        return dv, dy, -cone - (self._G @ dv).reshape(cone.shape), dz.reshape(cone.shape)


def _mirrored(a: Array) -> Array:
    return np.column_stack((a[:, 0], -a[:, 1:]))


def _dot(a: Array, b: Array) -> Array:
    return np.asarray((a * b).sum(axis=1, keepdims=True))


def _times(matrices: Array, a: Array) -> Array:
    return np.asarray(np.einsum("kij,kj->ki", matrices, a))


def _determinant(a: Array) -> Array:
    head, length = a[:, :1], np.linalg.norm(a[:, 1:], axis=1, keepdims=True)
    return np.asarray((head - length) * (head + length))


def _product(a: Array, b: Array) -> Array:
    return np.column_stack((_dot(a, b), a[:, :1] * b[:, 1:] + b[:, :1] * a[:, 1:]))


def _quotient(a: Array, b: Array) -> Array:
    """The q whose product with b is a."""
    head = _dot(_mirrored(b), a) / _determinant(b)
    return np.column_stack((head, (a[:, 1:] - head * b[:, 1:]) / b[:, :1]))


def _boost(w: Array) -> Array:
    """The hyperbolic rotations that take (1, 0, ...) to each w, whose determinant is 1."""
    matrices = w[:, :, None] * w[:, None] / (1 + w[:, :1, None]) + np.eye(w.shape[1])
    matrices[:, 0] = matrices[:, :, 0] = w
    return np.asarray(matrices)


def _scaling(s: Array, z: Array) -> tuple[Array, Array]:
    """W and its inverse, for which W z = inv(W) s."""
    s_size, z_size = np.sqrt(_determinant(s)), np.sqrt(_determinant(z))
    s, z, ratio = s / s_size, z / z_size, np.sqrt(s_size / z_size)[..., None]
    w = (s + _mirrored(z)) / np.sqrt(2 + 2 * _dot(s, z))
    return _boost(w) * ratio, _boost(_mirrored(w)) / ratio


def _step_length(point: Array, ds: Array, dz: Array, share: float) -> float:
    """At most 1, and at most `share` of the way from the point to the edge of any cone."""
    size = np.sqrt(_determinant(point))
    to_axis = _boost(_mirrored(point / size))
    steps = np.r_[_times(to_axis, ds) / size, _times(to_axis, dz) / size]
    return share / max(float((np.linalg.norm(steps[:, 1:], axis=1) - steps[:, 0]).max()), share)

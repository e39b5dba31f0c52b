"""Gramians as square-root factors, which keep their accuracy whatever the units of the states."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, schur

from ....plants.arrays import Array
from ....plants.discrete import balanced

EPSILON = float(np.finfo(float).eps)
_DOUBLINGS = 60
_ROUNDING = 1e4 * EPSILON  # of the largest eigenvalue


def square_root(V: Array) -> Array:
    """Return a factor B of full column rank with B B' = V, for a semidefinite V."""
    sizes = np.sqrt(np.abs(np.diag(V)))
    divisors = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(V / np.outer(divisors, divisors))
    kept = values > 4 * EPSILON * np.sqrt(len(V)) * values.max(initial=0.0)
    factor: Array = sizes[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return factor


def inverse_root(V: Array) -> Array:
    """Return R with R R' = inv(V), leaving out any direction in which V is rounding error."""
    sizes = np.sqrt(np.abs(V.diagonal()))[:, None]
    sizes[sizes == 0] = 1.0
    V = V / (sizes * sizes.T)
    if (root := _inverse_cholesky(V)) is not None:
        return root / sizes
    values, vectors = np.linalg.eigh(V)
    kept = values > _ROUNDING * values.max(initial=0.0)
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / sizes)


def _inverse_cholesky(V: Array) -> Array | None:
    """The quick way to `inverse_root`, for a unit diagonal. None if V may be nearly singular."""
    if not len(V):
        return V
    factor, info = lapack.dpotrf(V, lower=True)
    if info != 0:
        return None
    root: Array = lapack.dtrtri(factor, lower=True)[0].T
    # The traces of V and of its inverse bound the condition number.
    return root if len(V) * np.vdot(root, root) * _ROUNDING < 1 else None


def pseudo_inverse(V: Array) -> Array:
    root = inverse_root(V)
    return root @ root.T


def gramian_factor(A: Array, B: Array, *, tamed: bool = False) -> Array:
    """Return Z with Z Z' = X = A X A' + B B', doubling the number of terms summed at each pass."""
    Z, power = B, A
    for _ in range(_DOUBLINGS):
        if _cancels(power):
            if tamed:
                break
            A, basis, inverse = tame(A)
            return basis @ gramian_factor(A, inverse @ B, tamed=True)
        tail = power @ Z
        if np.all(np.sum(tail**2, axis=1) <= EPSILON**2 * np.sum(Z**2, axis=1)):
            return Z
        Z = np.hstack([Z, tail])
        if Z.shape[1] > len(A):
            Z = np.transpose(np.linalg.qr(Z.T, mode="r"))
        power = power @ power
        power[np.abs(power) < 1e-150] = 0  # subnormal numbers are very slow
    raise np.linalg.LinAlgError("the Gramian of an unstable system is not finite")


def tame(A: Array) -> tuple[Array, Array, Array]:
    """Return inv(T) A T, T and inv(T), in states where powers of A do not cancel.

    A group of coupled states whose powers do, such as a companion form with slow poles, is made
    triangular. All other states, and so every dead time, stay exactly as they are.
    """
    from scipy.sparse.csgraph import connected_components

    A, basis, inverse = A.copy(), np.eye(len(A)), np.eye(len(A))
    _, labels = connected_components(A != 0, connection="strong")
    for label in np.flatnonzero(np.bincount(labels) > 1):
        group = labels == label
        block = np.ix_(group, group)
        if _powers_cancel(A[block]):
            scales = _natural_scales(A[block])
            triangular, rotation = schur(A[block] * scales / scales[:, None])
            basis[block], inverse[block] = scales[:, None] * rotation, rotation.T / scales
            A[group] = inverse[block] @ A[group]
            A[:, group] = A[:, group] @ basis[block]
            A[block] = triangular
    return A, basis, inverse


def _natural_scales(A: Array) -> Array:
    """Balancing undoes odd units, but where it gains little it only magnifies rounding error."""
    evened, scales = balanced(A)
    gain = np.linalg.norm(A) / np.linalg.norm(evened)
    return np.asarray(scales) if scales.max() / scales.min() <= gain**2 else np.ones(len(A))


def _cancels(power: Array) -> bool:
    """These products do not depend on units, and are below 1 for a stable triangular matrix."""
    return bool(np.abs(power * power.T).max(initial=0.0) > 1e3)


def _powers_cancel(power: Array) -> bool:
    for _ in range(_DOUBLINGS):
        if _cancels(power):
            return True
        if np.abs(power).max() < EPSILON:
            break
        power = power @ power
    return False


def state_sizes(A: Array, variances: Array) -> Array:
    """Return a power of two for each state to be measured in; zero if nothing reaches it.

    Each state is disturbed independently by its own variance, so a state whose own variance
    cancels to rounding error still gets the size of those that feed it.
    """
    sizes = np.linalg.norm(gramian_factor(A, np.diag(np.sqrt(np.abs(variances)))), axis=1)
    return np.where(sizes > 0, np.ldexp(1.0, np.frexp(sizes)[1]), 0.0)


@dataclass(frozen=True)
class Balancing:
    """The eigenprojections of Qh Ph, by square-root balancing of Qh = Zq Zq' and Ph = Zp Zp'."""

    G: Array  # (n, rank)
    Gamma: Array  # (rank, n), with Gamma G = I
    values: Array  # square roots of the eigenvalues that are not rounding error, falling

    @classmethod
    def of(cls, Zq: Array, Zp: Array) -> "Balancing":
        left, values, right = np.linalg.svd(Zp.T @ Zq, full_matrices=False)
        rounding = EPSILON * np.linalg.norm(Zp, axis=1) @ np.linalg.norm(Zq, axis=1)
        rank = int(np.sum(values > 1e3 * rounding))
        roots = np.sqrt(values[:rank])
        return cls(Zq @ right[:rank].T / roots, (Zp @ left[:, :rank] / roots).T, values[:rank])

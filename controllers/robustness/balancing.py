"""Cheap scalings that shrink the Frobenius norm of D M inv(D): Osborne's method, by blocks."""

import numpy as np

from ...plants.arrays import Array, ComplexArray
from .scalings import Scalings, as_factors
from .structure import Structure, adjoint


def balance_diagonally(
    Ms: ComplexArray, structure: Structure, *, within_blocks: bool = True
) -> Scalings:
    """Return a diagonal D that evens out the rows and columns, whatever their units."""
    orders = [block.scaling_order if within_blocks else 1 for block in structure.blocks]
    first = np.cumsum([0, *orders])
    row_starts, column_starts = (
        [part.start + k for part, order in zip(parts, orders, strict=True) for k in range(order)]
        for parts in (structure.rows, structure.columns)
    )
    sizes = np.abs(Ms)
    squares = ((sizes / (sizes.max() or 1.0)) ** 2).sum(axis=0)
    d = _osborne(np.add.reduceat(np.add.reduceat(squares, row_starts), column_starts, axis=1))
    D = as_factors(d[first[:-1]])
    for i in structure.repeated:
        D[i] = np.eye(structure.blocks[i].p, dtype=complex)
        D[i] *= d[first[i] : first[i + 1]]
    return Scalings(structure, D, [0 * factor for factor in D])


def balance(Ms: ComplexArray, structure: Structure) -> Scalings:
    """Balance with a full D for each repeated scalar. The entries of Ms must be of order 1."""
    scalings = balance_diagonally(Ms, structure)
    N = scalings.apply(Ms)
    for _ in range(6 if structure.repeated else 0):
        before = np.linalg.norm(N)
        for i in structure.repeated:
            step = _balance_block(N, structure, i)
            scalings, N = step.after(scalings), step.apply(N)
        step = balance_diagonally(N, structure, within_blocks=False)
        scalings, N = step.after(scalings), step.apply(N)
        if np.linalg.norm(N) > 0.99 * before:
            break
    return scalings


def _osborne(W: Array) -> Array:
    """Return d such that d_i^2 W_ij / d_j^2 has equal row and column sums."""
    # The floor ends the endless scaling of a triangular matrix, and does not depend on d.
    floor = 1e-14 * (np.sqrt(W) * np.sqrt(W.T)).max() + 1e-280
    W = W - np.diag(W.diagonal())
    squares = np.ones(len(W))
    for _ in range(60):
        ratio = (W.T @ squares / squares + floor) / (W @ (1 / squares) * squares + floor)
        # All entries move at once, so each takes only a part of its own best step, ratio^(1/2).
        squares = (squares * ratio.clip(1e-30, 1e30) ** 0.3).clip(1e-100, 1e100)
        if ratio.max() < 1.02 and ratio.min() > 0.98:
            break
    return np.sqrt(squares)


def _balance_block(N: ComplexArray, structure: Structure, i: int) -> Scalings:
    """Return a long step that ignores the block's own part of N or, failing that, a short one."""
    rows, columns = N[:, structure.rows[i]], N[:, :, structure.columns[i]]
    own = rows[:, :, structure.columns[i]]
    R, C = (rows @ adjoint(rows)).sum(axis=0), (adjoint(columns) @ columns).sum(axis=0)
    floor = (1e-9 * (np.trace(R) + np.trace(C)).real / len(R) + 1e-100) * np.eye(len(R))
    R_own, C_own = (own @ adjoint(own)).sum(axis=0), (adjoint(own) @ own).sum(axis=0)
    step = Scalings.identity(structure)
    for ignored in (1.0, 0.0):
        step.D[i] = _equaliser(R - ignored * R_own + floor, C - ignored * C_own + floor)
        if np.linalg.norm(step.apply(N)) < 0.999 * np.linalg.norm(N):
            return step
    return Scalings.identity(structure)


def _equaliser(R: ComplexArray, C: ComplexArray) -> ComplexArray:
    """Return D with D R D' = inv(D)' C inv(D), by square-root balancing."""
    root_R, root_C = np.linalg.cholesky(R), np.linalg.cholesky(C, upper=True)
    U, values, _ = np.linalg.svd(root_C @ root_R)
    return np.asarray(adjoint(U) @ root_C / np.sqrt(values)[:, None], dtype=complex)

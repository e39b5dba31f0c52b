"""Matrices that are dense while they are small or full, and sparse otherwise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from .arrays import Array, ComplexArray, Mask

Operator = Any
"""A NumPy array or a SciPy sparse array. Both multiply with `@` and `dot`."""

_SMALL, _FULL = 40_000, 0.1


def compact(matrix: Operator) -> Operator:
    """The matrix in the form that multiplies quickest."""
    size = matrix.shape[0] * matrix.shape[1]
    if size > _SMALL and entries(matrix) < _FULL * size:
        return sparse.csr_array(matrix)
    return np.ascontiguousarray(dense(matrix))


def dense(matrix: Operator) -> Array:
    """The matrix as a NumPy array."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def entries(matrix: Operator) -> int:
    """How many are not zero."""
    return int(matrix.count_nonzero() if sparse.issparse(matrix) else np.count_nonzero(matrix))


def identity(rows: int, columns: int | None = None, offset: int = 0) -> Operator:
    """Ones on a diagonal that starts `offset` columns to the right."""
    columns = rows if columns is None else columns
    if rows * columns <= _SMALL:
        return np.eye(rows, columns, offset)
    return sparse.eye_array(rows, columns, k=offset, format="csr")


def blocks(rows: Sequence[Sequence[Operator | None]]) -> Operator:
    """One matrix from rows of blocks. None is a block of zeros."""
    heights = [next(M.shape[0] for M in row if M is not None) for row in rows]
    widths = [next(M.shape[1] for M in each if M is not None) for each in zip(*rows, strict=True)]
    is_small = sum(heights) * sum(widths) <= _SMALL
    form, zeros = (dense, np.zeros) if is_small else (sparse.csr_array, sparse.csr_array)
    filled = [
        [
            zeros((height, width)) if M is None else form(M)
            for M, width in zip(row, widths, strict=True)
        ]
        for row, height in zip(rows, heights, strict=True)
    ]
    return np.block(filled) if is_small else compact(sparse.block_array(filled, format="csr"))


def rescaled(matrix: Operator, rows: Array, columns: Array) -> Operator:
    """diag(rows) matrix diag(columns)."""
    return compact(matrix * columns * rows[:, None])


def solve_shifted(z: complex, A: Operator, right: Operator) -> Any:
    """(z I - A)^-1 right."""
    n, right = A.shape[0], dense(right)
    if not sparse.issparse(A):
        return np.linalg.solve(z * np.eye(n) - A, right)
    shifted = (z * sparse.eye_array(n) - A).tocsc()
    return splu(shifted).solve(right.astype(shifted.dtype)) if right.size else right


def delays(A: Operator, marked: Mask) -> Array:
    """The fewest steps in which x+ = A x carries a marked state to each state, or infinity."""
    if not marked.any():
        return np.full(len(marked), np.inf)
    links = sparse.csr_array(A.T != 0)
    sources = np.flatnonzero(marked)
    return np.asarray(csgraph.dijkstra(links, indices=sources, unweighted=True, min_only=True))


def reached(A: Operator, marked: Mask) -> Mask:
    """Mark every state to which x+ = A x can carry the marked ones."""
    return np.isfinite(delays(A, marked))


def eigenvalues(A: Operator) -> ComplexArray:
    """Found for each group of states that feed one another, and listed at those states."""
    values = np.array(A.diagonal(), dtype=complex)
    _, groups = csgraph.connected_components(sparse.csr_array(A != 0), connection="strong")
    for group in np.flatnonzero(np.bincount(groups) > 1):
        states = np.flatnonzero(groups == group)
        values[states] = np.linalg.eigvals(dense(A[states][:, states]))
    return values

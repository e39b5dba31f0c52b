"""Matrices for the mu tests, and checks of both proofs that share no code with the package."""

from functools import cache

import numpy as np
from scipy.linalg import block_diag, toeplitz

REAL, COMPLEX = ("real", 1), ("complex", 1)


def shapes(blocks):
    return [size if isinstance(size, tuple) else (size, size) for _, size in blocks]


def complex_normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def random_problem(seed, kinds=("real", "real", "complex", "full"), rank=None, most=4):
    random = np.random.default_rng(seed)
    blocks = []
    for kind in random.choice(kinds, random.integers(2, most + 1)):
        rows, columns = map(int, random.integers(1, 4, 2))
        blocks.append((str(kind), (rows, columns) if kind == "full" else rows))
    p, q = np.sum(shapes(blocks), axis=0)
    if rank is None:
        return complex_normal(random, q, p), blocks
    return complex_normal(random, q, rank) @ complex_normal(random, rank, p), blocks


def diagonal_blocks(A, sizes):
    """Split A into its diagonal blocks, checking that there is nothing outside them."""
    ends = np.cumsum(sizes, axis=0)
    parts = [A[r - h : r, c - w : c] for (r, c), (h, w) in zip(ends, sizes, strict=True)]
    assert np.array_equal(block_diag(*parts), A)
    return parts


def assert_lower_is_proved(M, blocks, bounds):
    if bounds.lower == 0:
        assert bounds.delta is None
        return
    for (kind, _), part in zip(blocks, diagonal_blocks(bounds.delta, shapes(blocks)), strict=True):
        if kind != "full":
            assert np.array_equal(part, part[0, 0] * np.eye(len(part)))
        if kind == "real":
            assert not part.imag.any()
    assert abs(np.linalg.norm(bounds.delta, 2) * bounds.lower - 1) < 1e-10
    assert np.abs(np.linalg.eigvals(M @ bounds.delta) - 1).min() < 1e-8


def assert_upper_is_proved(M, blocks, bounds):
    sizes = shapes(blocks)
    lefts = diagonal_blocks(bounds.D_left, [(q, q) for _, q in sizes])
    rights = diagonal_blocks(bounds.D_right, [(p, p) for p, _ in sizes])
    Gs = diagonal_blocks(bounds.G, sizes)
    for (kind, _), left, right, G in zip(blocks, lefts, rights, Gs, strict=True):
        if kind == "full":
            assert np.array_equal(left, left[0, 0] * np.eye(len(left)))
            assert np.array_equal(right, left[0, 0] * np.eye(len(right)))
        else:
            assert np.array_equal(left, right)
        if kind == "real":
            assert np.abs(G - G.conj().T).max() <= 1e-14 * np.abs(G).max()
        else:
            assert not G.any()
    N = bounds.D_left @ M @ np.linalg.inv(bounds.D_right)
    twist = 1j * bounds.G @ N
    largest = np.linalg.eigvalsh(N.conj().T @ N + twist + twist.conj().T)[-1]
    assert largest <= bounds.upper**2 * (1 + 1e-9)


def assert_proved(M, blocks, bounds):
    M = np.atleast_2d(M)
    assert bounds.lower <= bounds.upper
    assert_lower_is_proved(M, blocks, bounds)
    assert_upper_is_proved(M, blocks, bounds)


@cache
def interactions():
    """The paper machine's interaction matrix, and its inverse on the 15 strongest modes."""
    profile = [1, 0.9, 0.7, 0.8, 1, 0.6, -0.5, -0.4, -0.2, -0.2]
    P = toeplitz(np.pad(profile, (0, 91)))
    U, values, Vt = np.linalg.svd(P)
    return P, Vt[:15].T / values[:15] @ U[:, :15].T


def paper_machine(frequency):
    """M of Russell and Braatz (1998), equation (22): the output block, then the input block."""
    s = 1j * frequency
    P, K = interactions()
    P, K = P * np.exp(-s) / (s + 1), K * (s + 1) / (2 * s)
    S = np.linalg.inv(np.eye(101) + K @ P)
    return (0.5 * s + 0.1) / (0.5 * s + 1) * np.block([[-P @ S @ K, P @ S], [-S @ K, -K @ P @ S]])


def distillation_column(frequency):
    """Skogestad and Postlethwaite's column: input uncertainty, then performance."""
    s = 1j * frequency
    G = np.array([[87.8, -86.4], [108.2, -109.6]]) / (75 * s + 1)
    K = 0.7 * np.linalg.inv(G) / s
    S = np.linalg.inv(np.eye(2) + G @ K)
    uncertainty, performance = (s + 0.2) / (0.5 * s + 1), (s / 2 + 0.05) / s
    errors = np.hstack([S @ G, S])
    return np.vstack([-uncertainty * K @ errors, performance * errors])

"""The program that the compiled solver works on, the arrays that hold it, and their products.

The model is x(t+1) = A x(t) + B u(t) for t = 0..N-1, with n states and m inputs, and u(t) = 0 from
t = M on. F = [A B]. Column t of a signal array holds C x(t+1) above u(t), a row for each signal:

    groups   a nominal output and its directions, for each group in turn
    levels   further rows of C, which have hard limits
    inputs   m rows, which have hard limits
    errors   if `squared`, the error e of each group that has its own

Every other y has a pair of inequalities, lower - tau <= y <= upper + tau, with slacks s and
multipliers z. A hard limit has tau = 0. The taus of a group add up to its error e at that step,
so the least e is the worst-case distance from the group's band. The first `shared` groups have
the same e at all steps: the peak w. The cost is w + sum(e) over the other groups or, if `squared`,
(w^2 + sum(e^2) + sum(move_costs u^2)) / 2. There a `price` above 0 replaces w^2 / 2 by price w.

Sizes marked * are padded to a multiple of LANES. Products skip zeros, so that a shift register
costs n^2 a stage and not n^3.
"""

import math
from typing import NamedTuple

import numpy as np

from ....plants.arrays import Array, Indices
from ...compiled import inlined, kernel
from .lanes import LANES, Lanes, Tile, add_outer, entry, index, load, spread, store

UPPER, LOWER = 0, 1


class Sizes(NamedTuple):
    n: int
    m: int
    N: int
    M: int
    groups: int
    shared: int
    grouped: int  # the rows of all groups
    outputs: int  # the rows of C
    squared: bool
    price: float  # of the peak; 1 unless `squared`
    dgemm: int  # the address of that BLAS routine, or 0 to do without
    condensed: bool  # whether Newton steps come from `condensed`, and not from `riccati`


class Sparse(NamedTuple):
    """A matrix, with a list of the rows that are not zero in each strip of LANES columns."""

    values: Array  # (rows*, columns*)
    rows: Indices  # (strips, 1 + rows*): where the list ends, then the list


class KernelModel(NamedTuple):
    F: Sparse
    Ft: Sparse  # F'
    C: Sparse
    Ct: Sparse  # C'
    vectors: Array  # (3, max(n + m, outputs)*), scratch


class Pairs(NamedTuple):
    """The iterate and its step. Each is (2, signals, N*), for the upper and the lower side."""

    limit: Array
    s: Array
    z: Array
    ds: Array
    dz: Array
    aim: Array  # z + dz = aim - (z / s) ds


class SignalRows(NamedTuple):
    """Each is (signals, N*). With a and b the z / s of the two sides:"""

    y: Array
    dy: Array
    dy_dw: Array  # the part of dy that is proportional to dw
    gradient: Array
    weight: Array  # 4ab / (a + b) in a group (the paper's D - D~^2 / D cancels), else a + b
    coupling: Array  # (a - b) / (a + b): how far tau follows y
    compliance: Array  # 1 / (a + b)


class Groups(NamedTuple):
    """A group's multiplier is z+ + z- of any of its rows.

    After a full step it is dual + stiffness (sum(coupling dy) - dw).
    """

    edges: Indices  # (groups + 1,): the row at which each group starts
    stiffness: Array  # (groups, N*), as are the rest
    dual: Array
    dual_dw: Array
    scratch: Array


class Inputs(NamedTuple):
    """Each of the first eight is (m,)."""

    lower: Array
    upper: Array
    max_fall: Array
    max_rise: Array
    previous: Array
    base: Array  # the input at which the levels are zero
    unit: Array  # a typical size, which matters only where there is no limit
    move_costs: Array
    curvature: Array  # (m, N*); PINNED for an input that may not change
    x0: Array  # (n,)
    best: Array  # (signals, N*), the signals of the best plan so far
    proof: Array  # (signals, N*), the multipliers behind the best lower bound


class Factors(NamedTuple):
    """The Riccati recursion. With H = F'PF + diag(0, R) and Huu = L D L':"""

    gains: Array  # (M, m, (n + m)*): inv(L) [Hux I]
    pivots: Array  # (M, m): inv(D)
    feedforward: Array  # (M, m)
    P: Array  # (n*, n*)
    PF: Array  # (n*, (n + m)*)
    H: Array  # ((n + m)*, (n + m)*)
    QC: Array  # (outputs, n*): the stage cost is C' QC
    scaled: Array  # (m, (n + m)*): -inv(D) inv(L) [Hux Huu]
    identity: Array  # (m + 1, (n + m)*): [0 I], then the sum of those rows


class Condensed(NamedTuple):
    """With the states eliminated, dy = G du. Row r N* + t of G is for signal r at step t."""

    G: Sparse  # ((outputs + m) N*, (M m)*)
    Gt: Sparse  # G'
    QG: Array  # as G: the Hessian is G' QG
    H: Array  # ((M m)*, (M m)*): the Hessian, and then D L' of its factors L D L'
    vectors: Array  # (2, (M m)*): du, and inv(D)


class Workspace(NamedTuple):
    given: KernelModel  # on which the bounds are proven
    model: KernelModel  # the same in any coordinates, for the Newton steps
    pairs: Pairs
    signals: SignalRows
    groups: Groups
    inputs: Inputs
    factors: Factors
    condensed: Condensed


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def aligned_zeros(*shapes: tuple[int, ...]) -> list[Array]:
    """Return arrays that share one allocation, each starting on a cache line."""
    sizes = [math.prod(shape) for shape in shapes]
    memory = np.zeros(sum(sizes) + 8 * len(sizes) + 8)
    start = -memory.__array_interface__["data"][0] % 64 // 8
    arrays = []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(np.ndarray(shape, float, memory, 8 * start))
        start += size + -size % 8
    return arrays


def make_sparse(*matrices: Array) -> list[Sparse]:
    """Lay the matrices out. The solver lists their rows itself, which is quicker than NumPy."""
    copies = aligned_zeros(*[(padded(len(each)), padded(each.shape[1])) for each in matrices])
    parts = []
    for matrix, copy in zip(matrices, copies, strict=True):
        copy[: len(matrix), : matrix.shape[1]] = matrix
        parts.append(Sparse(copy, np.zeros((copy.shape[1] // LANES, 1 + len(copy)), np.intp)))
    return parts


def make_model(A: Array, B: Array, C: Array) -> KernelModel:
    F = np.concatenate((A, B), axis=1)
    (vectors,) = aligned_zeros((3, padded(max(F.shape[1], len(C)))))
    return KernelModel._make((*make_sparse(F, F.T, C, C.T), vectors))


def make_condensed(G: Array) -> Condensed:
    rows, planned = len(G), padded(G.shape[1])
    arrays = aligned_zeros((rows, planned), (planned, planned), (2, planned))
    return Condensed._make((*make_sparse(G, G.T), *arrays))


def make_workspace(
    sizes: Sizes, edges: Indices, given: KernelModel, model: KernelModel, condensed: Condensed
) -> Workspace:
    n, m, M, outputs = sizes.n, sizes.m, sizes.M, sizes.outputs
    steps, states, both = padded(sizes.N), padded(n), padded(n + m)
    signal = (outputs + m + sizes.squared * (sizes.groups - sizes.shared), steps)
    pairs, signals, groups, each, *rest = aligned_zeros(
        (len(Pairs._fields), 2, outputs + m, steps),
        (len(SignalRows._fields), *signal),
        (len(Groups._fields) - 1, sizes.groups, steps),
        *((8, m), (m, steps), (n,), signal, signal),
        *((M, m, both), (M, m), (M, m), (states, states), (states, both), (both, both)),
        *((outputs, states), (m, both), (m + 1, both)),
    )
    inputs, factors = Inputs(*each, *rest[:4]), Factors(*rest[4:])
    factors.identity.reshape(-1)[n : m * both : both + 1] = 1.0
    factors.identity[m, n : n + m] = 1.0
    return Workspace(
        given, model, Pairs(*pairs), SignalRows(*signals), Groups(edges, *groups), inputs, factors,
        condensed,
    )  # fmt: skip


@inlined
def rows_of(groups: Groups, g: int) -> range:
    return range(index(groups.edges, g), index(groups.edges, g + 1))


@inlined
def error_row(sizes: Sizes, g: int) -> int:
    """The signal that holds the error of a group which has its own."""
    return sizes.outputs + sizes.m + g - sizes.shared


@kernel
def list_rows(S: Sparse) -> None:
    """Fill `S.rows` from `S.values`, once."""
    values, rows = S
    for strip in range(len(rows)):
        if rows[strip, 0]:
            return
        end = 1
        for r in range(len(values)):
            is_used = False
            for lane in range(LANES):
                is_used |= entry(values, r, strip * LANES + lane) != 0.0
            rows[strip, end] = r
            end += is_used
        rows[strip, 0] = end


@inlined
def add_product(tile: Tile, S: Sparse, i: int, X: Array, j: int) -> Tile:
    """Add the tile of S'X that starts at (i, j)."""
    values, rows = S
    strip = i // LANES
    for position in range(1, index(rows, strip, 0)):
        r = index(rows, strip, position)
        tile = add_outer(tile, values, r, i, load(X, r, j))
    return tile


@inlined
def times_column(S: Sparse, i: int, X: Array, t: int) -> Lanes:
    """Return the entries of S' X[:, t] that start at i."""
    values, rows = S
    strip, result = i // LANES, spread(0.0)
    for position in range(1, index(rows, strip, 0)):
        r = index(rows, strip, position)
        result += entry(X, r, t) * load(values, r, i)
    return result


@inlined
def times_row(S: Sparse, i: int, X: Array, source: int) -> Lanes:
    """Return the entries of S' X[source] that start at i."""
    values, rows = S
    strip, result = i // LANES, spread(0.0)
    for position in range(1, index(rows, strip, 0)):
        r = index(rows, strip, position)
        result += entry(X, source, r) * load(values, r, i)
    return result


@inlined
def transform(S: Sparse, vectors: Array, source: int, target: int) -> None:
    """vectors[target] = S' vectors[source]."""
    for i in range(0, S.values.shape[1], LANES):
        store(vectors, target, i, times_row(S, i, vectors, source))


@kernel
def fill(array: Array, value: float) -> None:
    for r in range(len(array)):
        for t in range(0, array.shape[1], LANES):
            store(array, r, t, value)


@kernel
def copy(source: Array, target: Array) -> None:
    for r in range(len(source)):
        for t in range(0, source.shape[1], LANES):
            store(target, r, t, load(source, r, t))

"""The best D,G scalings, by a primal-dual interior-point method.

    minimise lam   subject to   lam X - M'X M - j(Y M - M'Y') > 0,   X > 0,   trace X fixed

The unknowns are y = (x, lam): x holds the real coordinates of X = D'D and of Y = D'G D block by
block, and lam is the squared bound. Each constraint keeps a slack S(y) and a multiplier Z positive.

The problem is quasi-convex. Rather than bisect on lam, each Newton step linearises the product
lam X, so that the whole solve costs as much as one semidefinite program.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ...plants.arrays import Array, ComplexArray, Indices
from ..status import Status
from .scalings import Scalings, as_factors, inverse
from .structure import Structure, adjoint

Slack = NDArray[Any]
# Boxes for the entries of Y, which may otherwise grow without end. M is of order 1.
_LARGEST_Y = (1e5, 1e8, 1e11)
_MAX_ITERATIONS = 60


class SparseMap:
    """A sparse matrix whose entry (rows[e], columns[e]) is (C x)[e], times lam if with_lam[e]."""

    def __init__(self, parts: list[tuple[Indices, Indices, Any, bool]]) -> None:
        from scipy.sparse import vstack

        self.rows = np.concatenate([part[0] for part in parts])
        self.columns = np.concatenate([part[1] for part in parts])
        self.with_lam = np.concatenate([np.full(len(part[0]), float(part[3])) for part in parts])
        C = vstack([part[2] for part in parts], format="csr")
        self.C = C.toarray() if C.shape[0] * C.shape[1] < 8000 else C
        self.C_transposed = self.C.T
        self.pairs = np.ix_(self.columns, self.rows)


class LmiLayout:
    """Where each block's X and Y sit in x, and the patterns of the matrix inequalities."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.trace = np.zeros(structure.unknowns)  # trace @ x adds up the diagonals of X
        self.X: list[Any] = []
        self.Y: dict[int, Any] = {}
        self.definite: dict[int, SparseMap] = {}
        all_Y: list[int] = []
        scalar_X, parts, start = [], [], 0
        for i, block in enumerate(structure.blocks):
            n = block.scaling_order
            r, c = np.divmod(np.arange(n * n), n)
            self.X.append(X := _hermitian_basis(n, start, structure.unknowns))
            self.trace[start + np.arange(n) * (n + 1)] = 1
            if n == 1:
                scalar_X.append(start)
            else:
                self.definite[i] = SparseMap([(r, c, X, False)])
            start += n * n
            # S = [I; M]' [lam X, -jY; jY, -X] [I; M]
            u, v = structure.columns[i].start, structure.p + structure.rows[i].start
            if block.kind == "full":
                for at, k, sign in ((u, np.arange(block.p), 1), (v, np.arange(block.q), -1)):
                    parts.append((at + k, at + k, sign * X[0 * k], sign > 0))
            else:
                parts += [(u + r, u + c, X, True), (v + r, v + c, -X, False)]
            if block.kind == "real":
                self.Y[i] = Y = _hermitian_basis(n, start, structure.unknowns)
                parts += [(u + r, v + c, -1j * Y, False), (v + r, u + c, 1j * Y, False)]
                all_Y += range(start, start + n * n)
                start += n * n
        self.main = SparseMap(parts)
        self.scalar_X, self.all_Y = np.array(scalar_X, np.intp), np.array(all_Y, np.intp)

    def scalings(self, x: Array) -> Scalings:
        s = self.structure
        D, G = as_factors(np.ones(len(s.blocks))), as_factors(np.zeros(len(s.blocks)))
        scalars = [i for i in range(len(s.blocks)) if i not in self.definite]
        for i, at in zip(scalars, self.scalar_X, strict=True):
            D[i][0, 0] = np.sqrt(x[at])
            G[i][0, 0] = x[at + 1] / x[at] if i in self.Y else 0
        for i in s.repeated:
            n = s.blocks[i].p
            values, V = np.linalg.eigh((self.X[i] @ x).reshape(n, n))
            D[i] = np.sqrt(values.clip(1e-16 * values[-1]))[:, None] * adjoint(V)
            G[i] = np.zeros((n, n), dtype=complex)
            if i in self.Y:
                undo = inverse(D[i])
                half = adjoint(undo) @ (self.Y[i] @ x).reshape(n, n) @ undo / 2
                G[i] = half + adjoint(half)
        return Scalings(s, D, G)


@lru_cache(maxsize=64)
def _layout_of(structure: Structure) -> LmiLayout:
    return LmiLayout(structure)


class MatrixCone:
    """The constraint S = N' P(y) N > 0, for a pattern P."""

    def __init__(self, pattern: SparseMap, N: ComplexArray) -> None:
        self.pattern, self.N, self.N_adjoint = pattern, N, adjoint(N)
        self.left, self.right = adjoint(N[pattern.rows]), N[pattern.columns]
        self.identity: Slack = np.eye(N.shape[1], dtype=complex)

    def move_to(self, y: Array) -> bool:
        """Set S and its inverse, linearise at y, and tell whether y is strictly inside."""
        entries = self.pattern.C @ y[:-1]
        self.weights = 1 + (y[-1] - 1) * self.pattern.with_lam
        self.by_lam = entries * self.pattern.with_lam
        self.S: Slack = (self.left * (self.weights * entries)) @ self.right
        _, self.S_inverse, failed = lapack.zposv(self.S, self.identity)
        return not failed

    def change(self, dy: Array) -> Slack:
        """Return dS to first order."""
        entries = self.weights * (self.pattern.C @ dy[:-1]) + dy[-1] * self.by_lam
        return np.asarray((self.left * entries) @ self.right)

    def add_gradient(self, Z: Slack, gradient: Array) -> None:
        """Add the gradient of trace(Z S) in y."""
        entries = ((self.right @ Z) * self.left.T).sum(axis=1)
        gradient[:-1] += (self.pattern.C_transposed @ (self.weights * entries)).real
        gradient[-1] += (self.by_lam @ entries).real

    def add_curvature(self, Z: Slack, H: Array) -> None:
        """Add H_ij = Re trace(dS_i inv(S) dS_j Z)."""
        if 2 * len(H) * len(Z) < len(self.right):  # few unknowns, on a thin span of inputs
            dS = np.array([self.change(dy) for dy in np.eye(len(H))])
            H += np.einsum("iab,jba->ij", dS @ self.S_inverse, dS @ Z).real
            return
        pairs, Ct = self.pattern.pairs, self.pattern.C_transposed
        K = (self.N @ self.S_inverse @ self.N_adjoint)[pairs]
        K *= (self.N @ Z @ self.N_adjoint)[pairs].T
        lam_column = K @ self.by_lam
        K *= self.weights[:, None]
        H[:-1, :-1] += (Ct @ ((Ct @ K) * self.weights).T).real
        mixed = (Ct @ (self.weights * lam_column)).real
        H[:-1, -1] += mixed
        H[-1, :-1] += mixed
        H[-1, -1] += (self.by_lam @ lam_column).real

    def divide(self, A: Slack, B: Slack) -> Slack:
        """Return the Hermitian part of inv(S) A B."""
        product = self.S_inverse @ A @ B
        return np.asarray((product + product.conj().T) / 2)

    @staticmethod
    def shrinkage(S: Slack, dS: Slack) -> float:
        """Return the reciprocal of the step along dS at which S stops being positive."""
        values, _, failed = lapack.zhegv(dS, S, jobz="N", lwork=33 * len(S))
        return np.inf if failed else -float(values[0])


class LinearCone:
    """The constraints that each scalar X is positive and that Y stays in its box."""

    def __init__(self, layout: LmiLayout, largest_Y: float) -> None:
        self.index = np.concatenate([layout.scalar_X, layout.all_Y, layout.all_Y])
        counts = [len(layout.scalar_X), len(layout.all_Y), len(layout.all_Y)]
        self.sign = np.repeat([1.0, 1.0, -1.0], counts)
        self.offset = np.repeat([0.0, largest_Y, largest_Y], counts)

    def move_to(self, y: Array) -> bool:
        self.S: Slack = self.offset + self.change(y)
        if inside := bool((self.S > 0).all()):
            self.S_inverse: Slack = 1 / self.S
        return inside

    def change(self, dy: Array) -> Slack:
        return np.asarray(self.sign * dy[self.index])

    def add_gradient(self, Z: Slack, gradient: Array) -> None:
        gradient += np.bincount(self.index, self.sign * Z, len(gradient))

    def add_curvature(self, Z: Slack, H: Array) -> None:
        H.flat[:: len(H) + 1] += np.bincount(self.index, Z * self.S_inverse, len(H))

    def divide(self, A: Slack, B: Slack) -> Slack:
        return np.asarray(self.S_inverse * A * B)

    @staticmethod
    def shrinkage(S: Slack, dS: Slack) -> float:
        return -float((dS / S).min(initial=0.0))


Cone = MatrixCone | LinearCone


def _hermitian_basis(n: int, start: int, unknowns: int) -> Any:
    """Return the sparse map from x to the n * n entries of the Hermitian matrix at x[start:]."""
    from scipy.sparse import csr_array

    entry = np.arange(n * n)
    r, c = np.divmod(entry, n)
    above, below = np.minimum(r, c) * n + np.maximum(r, c), np.maximum(r, c) * n + np.minimum(r, c)
    values = np.concatenate([np.ones(n * n), 1j * np.sign(c - r)])
    where = (np.tile(entry, 2), start + np.concatenate([above, below]))
    return csr_array((values, where), shape=(n * n, unknowns))


@dataclass(frozen=True)
class Solution:
    """`inputs` is a factor of the multiplier: the inputs to Ms[0] that the bound finds worst."""

    scalings: Scalings
    bound: float
    inputs: ComplexArray
    status: Status
    is_boxed_in: bool
    """Whether Y came near to its box, so that a wider one may lower the bound."""


@dataclass(frozen=True)
class _Step:
    dy: Array
    dS: list[Slack]
    dZ: list[Slack]
    primal: float
    dual: float


def solve_scalings(
    Ms: ComplexArray, structure: Structure, tolerance: float, target: float, basis: ComplexArray
) -> Solution:
    """Find scalings for a balanced stack of norm 1, stopping early at a bound below `target`.

    The inequality is imposed on the span of `basis`, whose columns are orthonormal inputs to M.
    A nearly real M needs a large Y, which costs accuracy, so its box widens only while that pays.
    """
    layout = _layout_of(structure)
    best = _solve_in_box(Ms, layout, tolerance, target, basis, _LARGEST_Y[0])
    for largest_Y in _LARGEST_Y[1:]:
        if not best.is_boxed_in:
            break
        wider = _solve_in_box(Ms, layout, tolerance, target, basis, largest_Y)
        if wider.bound >= best.bound * (1 - tolerance):
            if wider.status == Status.OPTIMAL and wider.bound <= best.bound * (1 + tolerance):
                return best
            break
        best = wider
    return replace(best, status=Status.STALLED) if best.is_boxed_in else best


def _solve_in_box(
    Ms: ComplexArray,
    layout: LmiLayout,
    tolerance: float,
    target: float,
    basis: ComplexArray,
    largest_Y: float,
) -> Solution:
    cones: list[Cone] = [MatrixCone(layout.main, np.vstack([basis, M @ basis])) for M in Ms]
    for i, pattern in layout.definite.items():
        cones.append(MatrixCone(pattern, np.eye(layout.structure.blocks[i].p, dtype=complex)))
    cones.append(LinearCone(layout, largest_Y))
    y = np.append(layout.trace, 1.3)
    if not all(cone.move_to(y) for cone in cones):
        raise ValueError("Ms must be scaled to norm 1")
    weight = sum(np.trace(cone.S_inverse).real for cone in cones[: len(Ms)])
    Z = [cone.S_inverse / weight for cone in cones]
    order = sum(len(z) for z in Z)

    is_wary = not layout.structure.repeated
    # An error of the multipliers can hide a gain in proportion to the box.
    status, dual_error = Status.ITERATION_LIMIT, largest_Y / _LARGEST_Y[0]
    for _ in range(_MAX_ITERATIONS):
        gap = sum(float(np.vdot(cone.S, z).real) for cone, z in zip(cones, Z, strict=True))
        if y[-1] <= target**2 or (gap <= tolerance * y[-1] and dual_error <= tolerance):
            status = Status.OPTIMAL
            break
        step = _predict_and_correct(cones, Z, layout.trace, gap, order)
        if step is None or (length := _advance(cones, y, step, is_wary)) == 0:
            status = Status.STALLED
            break
        y = y + length * step.dy
        Z = [z + step.dual * dz for z, dz in zip(Z, step.dZ, strict=True)]
        dual_error *= 1 - step.dual
    values, V = np.linalg.eigh(Z[0])
    inputs = basis @ (V * np.sqrt(values.clip(0)))[:, ::-1]
    bound = float(np.sqrt(max(y[-1], 0.0)))
    scalings = _provable(Ms, layout, y[:-1], bound * (1 + tolerance / 2))
    is_boxed_in = bound > target and np.abs(y[layout.all_Y]).max(initial=0.0) > largest_Y / 10
    return Solution(scalings, bound, inputs, status, is_boxed_in)


def _provable(Ms: ComplexArray, layout: LmiLayout, x: Array, enough: float) -> Scalings:
    """Return the scalings at x, or a little back from a singular X if rounding spoils them."""
    best = layout.scalings(x)
    if max(np.abs(G).max() for G in best.G) < 1e6:
        return best
    least = best.bound(Ms)
    for shift in (1e-10, 1e-9, 1e-8, 1e-7):
        if least <= enough:
            break
        scalings = layout.scalings(x + shift * layout.trace)
        if (bound := scalings.bound(Ms)) < least:
            best, least = scalings, bound
    return best


def _predict_and_correct(
    cones: list[Cone], Z: list[Slack], trace: Array, gap: float, order: int
) -> _Step | None:
    """Return Mehrotra's step in the HKM direction, or None if rounding has taken over."""
    n = len(trace) + 1
    system = np.zeros((n + 1, n + 1))
    for cone, z in zip(cones, Z, strict=True):
        cone.add_curvature(z, system[:n, :n])
    system[n, : n - 1] = system[: n - 1, n] = trace
    factors, pivots, failed = lapack.dgetrf(system)
    if failed:
        return None

    def step_towards(aims: list[Slack] | None, reach: float) -> _Step:
        right = np.zeros(n + 1)
        right[n - 1] = -1
        for cone, aim in zip(cones, aims or [], strict=False):
            cone.add_gradient(aim, right[:n])
        dy = lapack.dgetrs(factors, pivots, right)[0][:n]
        dS = [cone.change(dy) for cone in cones]
        dZ = [-z - cone.divide(ds, z) for cone, ds, z in zip(cones, dS, Z, strict=True)]
        if aims:
            dZ = [dz + aim for dz, aim in zip(dZ, aims, strict=True)]
        primal = max(cone.shrinkage(cone.S, ds) for cone, ds in zip(cones, dS, strict=True))
        dual = max(cone.shrinkage(z, dz) for cone, z, dz in zip(cones, Z, dZ, strict=True))
        return _Step(dy, dS, dZ, reach / max(primal, reach), reach / max(dual, reach))

    trial = step_towards(None, 1.0)
    parts = list(zip(cones, Z, trial.dS, trial.dZ, strict=True))
    left = sum(np.vdot(c.S + trial.primal * ds, z + trial.dual * dz).real for c, z, ds, dz in parts)
    shortest = min(trial.primal, trial.dual)
    centring = min(max(left / gap, 1e-3), 1.0) ** max(1.0, 3 * shortest**2)
    aims = [centring * gap / order * c.S_inverse - c.divide(ds, dz) for c, _, ds, dz in parts]
    step = step_towards(aims, 0.9 + 0.08 * shortest)
    return step if np.isfinite(step.dy).all() and step.dual > 0 else None


def _advance(cones: list[Cone], y: Array, step: _Step, wary: bool) -> float:
    """Move the cones along the step, less far if the product lam X leaves them. Return how far."""
    length, was_inside = step.primal, True
    # A tiny share of a huge step is progress: where mu is 0, the bound falls without end.
    while length > 1e-6 or length * -step.dy[-1] > y[-1]:
        is_inside = all(cone.move_to(y + length * step.dy) for cone in cones)
        # The first point back inside is near the edge, where scalar scalings may stay jammed.
        if is_inside and (was_inside or not wary):
            return length
        length, was_inside = 0.7 * length, is_inside
    return 0.0

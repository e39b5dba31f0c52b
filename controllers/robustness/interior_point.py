"""The best D,G scalings, by a primal-dual interior-point method.

    minimise lam   subject to   lam X - M'X M - j(Y M - M'Y') > 0,   X > 0,   trace X fixed

The problem is quasi-convex. Rather than bisect on lam, each Newton step linearises the product
lam X, so that the whole solve costs as much as one semidefinite program.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ...plants.arrays import Array, ComplexArray
from ..status import Status
from .cones import Layout, LinearCone, MatrixCone, Slack, layout_of
from .scalings import Scalings
from .structure import Structure

Cone = MatrixCone | LinearCone
_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class Solution:
    """`inputs` is a factor of the multiplier: the inputs to Ms[0] that the bound finds worst."""

    scalings: Scalings
    bound: float
    inputs: ComplexArray
    status: Status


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
    """
    layout = layout_of(structure)
    cones: list[Cone] = [MatrixCone(layout.main, np.vstack([basis, M @ basis])) for M in Ms]
    for i, pattern in layout.definite.items():
        cones.append(MatrixCone(pattern, np.eye(structure.blocks[i].p, dtype=complex)))
    cones.append(LinearCone(layout))
    y = np.append(layout.trace, 1.3)
    if not all(cone.move_to(y) for cone in cones):
        raise ValueError("Ms must be scaled to norm 1")
    weight = sum(np.trace(cone.S_inverse).real for cone in cones[: len(Ms)])
    Z = [cone.S_inverse / weight for cone in cones]
    order = sum(len(z) for z in Z)

    status, dual_error = Status.ITERATION_LIMIT, 1.0
    for _ in range(_MAX_ITERATIONS):
        gap = sum(float(np.vdot(cone.S, z).real) for cone, z in zip(cones, Z, strict=True))
        if y[-1] <= target**2 or (gap <= tolerance * y[-1] and dual_error <= tolerance):
            status = Status.OPTIMAL
            break
        step = _predict_and_correct(cones, Z, layout.trace, gap, order)
        if step is None or (length := _advance(cones, y, step)) == 0:
            status = Status.STALLED
            break
        y = y + length * step.dy
        Z = [z + step.dual * dz for z, dz in zip(Z, step.dZ, strict=True)]
        dual_error *= 1 - step.dual
    values, V = np.linalg.eigh(Z[0])
    inputs = basis @ (V * np.sqrt(values.clip(0)))[:, ::-1]
    bound = float(np.sqrt(max(y[-1], 0.0)))
    return Solution(
        _provable(Ms, layout, y[:-1], bound * (1 + tolerance / 2)), bound, inputs, status
    )


def _provable(Ms: ComplexArray, layout: Layout, x: Array, enough: float) -> Scalings:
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


def _advance(cones: list[Cone], y: Array, step: _Step) -> float:
    """Move the cones along the step, less far if the product lam X leaves them. Return how far."""
    length = step.primal
    # A tiny share of a huge step is progress: where mu is 0, the bound falls without end.
    while length > 1e-6 or length * -step.dy[-1] > y[-1]:
        if all(cone.move_to(y + length * step.dy) for cone in cones):
            return length
        length *= 0.7
    return 0.0

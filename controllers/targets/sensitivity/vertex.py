"""The optimal vertex of an LP, recomputed from its basis and verified in the caller's units."""

from dataclasses import dataclass

import numpy as np

from ....plants.arrays import Array, Indices
from ...status import Status
from .problem import Constraints
from .rounding import clean, clean_inverse, clean_product
from .scaling import ScaledProgram

# Both are relative to the magnitudes summed in the value that is judged.
_TOUCHING = 1e-11
_ACCEPTED_VIOLATION = 1e-8
# Relative to the largest value of all.
_STRAY = 1e-14


@dataclass(frozen=True)
class Vertex:
    """The point at which n entries of (x, A x) are held: the rest follow from them."""

    held: Indices  # (n,)
    sides: Array  # (n,) -1 on the lower limit, +1 on the upper, 0 for a free variable left at zero
    T: Array  # (n + m, n) the change of every entry for a unit change of each held one
    values: Array  # (n + m,)
    room_down: Array  # (n + m,) distance to the lower limit
    room_up: Array  # (n + m,)
    duals: Array  # (n,) the rise of the cost for a unit rise of each held entry


def optimal_vertex(c: Array, constraints: Constraints) -> Vertex | Status:
    """Return a verified optimum, or the reason why there is none."""
    verdict = Status.NUMERICAL_ERROR
    # Stray tiny numbers can mislead the scaling, so the data as given get a second chance. They can
    # also fail a check by themselves, so a third, for want of any verdict, forgives them.
    for rescale, stray in ((True, 0.0), (False, 0.0), (False, _STRAY)):
        if stray and verdict is not Status.NUMERICAL_ERROR:
            break
        program = ScaledProgram(constraints, rescale=rescale)
        status, values = program.solve(c, constraints.lower, constraints.upper)
        if status is Status.OPTIMAL:
            vertex = _from_solver(c, constraints, np.flatnonzero(~program.basic()), values, stray)
            if vertex is not None:
                return vertex
        elif verdict is Status.NUMERICAL_ERROR:
            verdict = status
    return verdict


def _from_solver(
    c: Array, constraints: Constraints, held: Indices, values: Array, stray: float
) -> Vertex | None:
    below, above = values - constraints.lower, constraints.upper - values
    sides = np.where(above < below, 1.0, -1.0) * (np.isfinite(below) | np.isfinite(above))
    vertex = _verified(c, constraints, held, sides[held], stray)
    if vertex is None:
        return None
    held = _hold_equalities(vertex, constraints)
    if np.array_equal(held, vertex.held):
        return vertex
    return _verified(c, constraints, held, sides[held], stray)


def _verified(
    c: Array, constraints: Constraints, held: Indices, sides: Array, stray: float
) -> Vertex | None:
    """Return the vertex of a basis, or None unless it is regular, feasible and optimal."""
    lower, upper = constraints.lower, constraints.upper
    try:
        T = _tableau(constraints.A, held)
    except np.linalg.LinAlgError:
        return None
    held_values = np.select([sides < 0, sides > 0], [lower[held], upper[held]])
    magnitudes = np.abs(T)
    sizes, dual_sizes = magnitudes @ np.abs(held_values), np.abs(c) @ magnitudes[: len(c)]
    values = clean(T @ held_values, sizes)
    duals = clean(c @ T[: len(c)], dual_sizes, _TOUCHING)
    # Of two equal limits, the one that holds is the one that the cost pushes against.
    sides = np.where(lower[held] == upper[held], np.where(duals < 0, 1.0, -1.0), sides)

    rooms = np.array([values - lower, upper - values])
    wrong_sign = np.where(sides == 0, np.abs(duals), sides * duals)
    if np.any(rooms < -_ACCEPTED_VIOLATION * sizes - stray * max(sizes.max(), 1.0)):
        return None
    if np.any(wrong_sign > _ACCEPTED_VIOLATION * dual_sizes + stray * np.abs(c).max()):
        return None
    down, up = np.where(rooms > _TOUCHING * sizes, rooms, 0.0)
    duals = np.where(wrong_sign < 0, duals, 0.0)
    return Vertex(held, sides, T, np.clip(values, lower, upper), down, up, duals)


def _tableau(A: Array, held: Indices) -> Array:
    """Return T for held entries in rising order, inverting only held rows by basic variables."""
    m, n = A.shape
    variables, rows = held[held < n], held[held >= n] - n
    basic, loose = np.setdiff1d(np.arange(n), variables), np.setdiff1d(np.arange(m), rows)
    inverse = clean_inverse(A[np.ix_(rows, basic)])
    T = np.zeros((n + m, n))
    T[held, np.arange(n)] = 1.0
    T[basic] = np.hstack((-clean_product(inverse, A[np.ix_(rows, variables)]), inverse))
    T[n + loose] = clean_product(A[loose], T[:n])
    return T


def _hold_equalities(vertex: Vertex, constraints: Constraints) -> Indices:
    """Swap each equality that is met by chance for a held inequality, keeping the optimum.

    Left basic, such an equality could not move at all. Only redundant ones stay so.
    """
    is_equality = constraints.lower == constraints.upper
    waiting = np.setdiff1d(np.flatnonzero(is_equality), vertex.held)
    held = vertex.held.copy()
    table = np.vstack((vertex.T[waiting], vertex.duals))
    for row, entry in enumerate(waiting):
        pivots = table[row]
        candidates = np.flatnonzero((pivots != 0) & ~is_equality[held])
        if candidates.size:
            # The dual ratio test: the least ratio leaves the sign of every other dual alone.
            leaving = candidates[np.argmin(np.abs(table[-1, candidates] / pivots[candidates]))]
            update = np.outer(table[:, leaving], pivots / pivots[leaving])
            table = clean(table - update, np.abs(update), _TOUCHING)
            held[leaving] = entry
    return np.sort(held)

"""The upper bound of a reduced problem: where to start, and which method to use."""

from dataclasses import dataclass, replace

import numpy as np

from ...plants.arrays import ComplexArray
from ..status import Status
from .balancing import balance
from .descent import descend
from .interior_point import solve_scalings
from .scalings import Scalings
from .structure import Structure

LARGE_ORDER = 24  # from here on, arithmetic costs more than calling it does
MOST_NEWTON_UNKNOWNS = 1000


@dataclass(frozen=True)
class Upper:
    """A bound, its proof, and if known the inputs to M that it finds worst, as columns."""

    bound: float
    scalings: Scalings
    status: Status
    inputs: ComplexArray | None = None


def best_of(Ms: ComplexArray, guesses: list[Scalings]) -> Upper:
    """Return the least bound that any of the guesses proves."""
    return min((Upper(g.bound(Ms), g, Status.ITERATION_LIMIT) for g in guesses), key=_bound)


def has_few_unknowns(structure: Structure) -> bool:
    """Tell whether a few inputs are likely to settle the scalings of a large matrix."""
    return structure.p >= max(40, 6 * structure.unknowns)


def approach(Ms: ComplexArray, start: Upper, tolerance: float, target: float) -> Upper:
    """Lower the bound by first-order steps: as far as they go if Newton steps are out of reach."""
    if start.bound <= target:
        return replace(start, status=Status.OPTIMAL)
    scalings, settled = descend(Ms, start.scalings, tolerance, target)
    bound = scalings.bound(Ms)
    status = Status.CONVERGED if settled else Status.ITERATION_LIMIT
    return Upper(bound, scalings, Status.OPTIMAL if bound <= target else status)


def minimise(Ms: ComplexArray, start: Upper, tolerance: float, target: float) -> Upper:
    """Return the least D,G bound to a relative `tolerance`, or any bound below `target`."""
    structure, best = start.scalings.structure, start
    if best.bound <= target or structure.unknowns == 1:
        return replace(best, status=Status.OPTIMAL)
    if structure.unknowns > MOST_NEWTON_UNKNOWNS:
        return best
    # With real blocks the best D is often nearly singular, and so a poor centre for Newton steps.
    centre = best.scalings
    if any(G.any() for G in centre.G):
        centre = balance(Ms, structure)
    for _ in range(3):
        found = _solve_around(Ms, centre, tolerance, target)
        if found.bound < best.bound * (1 - tolerance / 100):  # else keep the simpler scalings
            best = found
        if found.status == Status.OPTIMAL:
            return replace(best, status=found.status, inputs=found.inputs)
        centre = _halfway(centre, found.scalings)
    return replace(best, status=Status.STALLED)


def _solve_around(Ms: ComplexArray, centre: Scalings, tolerance: float, target: float) -> Upper:
    """Solve on a growing span of inputs until the scalings hold on all of them.

    The span starts whole unless the unknowns are few. A part of it gives a bound that is too low,
    so when the true bound of its scalings is no higher, they are the best.
    """
    structure = centre.structure
    N = centre.apply(Ms)
    size, basis = _worst_inputs(Scalings.identity(structure), N)
    N, target = N / size, target / size
    if not has_few_unknowns(structure):
        basis = np.eye(structure.p, dtype=complex)
    while True:
        whole = basis.shape[1] >= structure.p
        basis = np.linalg.qr(basis)[0]
        found = solve_scalings(N, structure, tolerance, target if whole else target / 2, basis)
        if whole:
            break
        bound, inputs = _worst_inputs(found.scalings, N)
        if bound <= max(target, found.bound * (1 + tolerance / 2)):
            break
        basis = np.hstack([basis, inputs])
    scalings = found.scalings.for_multiple(size).after(centre)
    bound = scalings.bound(Ms)
    # Rounding can keep the scalings from proving what the solver reached.
    proved = bound / size <= max(found.bound * (1 + 2 * tolerance) + 1e-7, target)
    status = found.status if proved else Status.STALLED
    return Upper(bound, scalings, status, centre.undo(found.inputs))


def _worst_inputs(scalings: Scalings, Ms: ComplexArray) -> tuple[float, ComplexArray]:
    """Return the scalings' bound, and the few inputs to Ms that come nearest to it."""
    from scipy.linalg import eigh

    p = scalings.structure.p
    count = min(6 + scalings.structure.unknowns, p)
    forms = scalings.form(scalings.apply(Ms))
    pairs = [eigh(H, subset_by_index=(p - count, p - 1), check_finite=False) for H in forms]
    top = max(0.0, *(values[-1] for values, _ in pairs))
    inputs = scalings.undo(np.hstack([V for _, V in pairs]))
    return float(np.sqrt(top)), inputs / np.linalg.norm(inputs, axis=0)


def _halfway(first: Scalings, second: Scalings) -> Scalings:
    """Return a D between the two, on a logarithmic scale."""
    D = []
    for a, b in zip(first.D, second.D, strict=True):
        _, values, Vh = np.linalg.svd(np.linalg.solve(a.T, b.T).T)
        D.append(np.sqrt(values)[:, None] * (Vh @ a if len(a) > 1 else a))
    return Scalings(first.structure, D, [0 * G for G in first.G])


def _bound(upper: Upper) -> float:
    return upper.bound

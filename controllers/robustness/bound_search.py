"""The general way to both bounds: balance, reduce exactly, bound, and lift both proofs back."""

import numpy as np

from ...plants.arrays import ComplexArray
from ..status import Status
from .lower import Lower, maximise
from .reduction import Reduced, reduce_exactly
from .scalings import Scalings, balance, balance_diagonally
from .structure import Structure
from .upper import (
    LARGE_ORDER,
    MOST_NEWTON_UNKNOWNS,
    Upper,
    approach,
    best_of,
    has_few_unknowns,
    minimise,
)


class BoundSearch:
    """The bounds for a stack `Ms`. The lower bound is for its first matrix.

    Arguments and results are in the terms of the original matrices, attributes with a leading
    underscore in those of the reduced ones.
    """

    def __init__(
        self,
        Ms: ComplexArray,
        structure: Structure,
        tolerance: float,
        *,
        reduce: bool = True,
        warm: Scalings | None = None,
    ) -> None:
        self.Ms, self.structure, self.tolerance = Ms, structure, tolerance
        self.balancing = balance_diagonally(Ms, structure)
        balanced = self.balancing.apply(Ms)
        self.size = float(np.abs(balanced).max()) or 1.0
        balanced /= self.size
        self.reduced = (
            reduce_exactly(balanced, structure) if reduce else Reduced(balanced, structure, [])
        )
        self._lower = Lower()
        self._even = Scalings.identity(self.reduced.structure)
        self._upper = Upper(0.0, self._even, Status.OPTIMAL)
        if self.reduced.Ms.any():
            if self.reduced.cuts or structure.repeated:
                self._even = balance(self.reduced.Ms, self.reduced.structure)
            guesses = [self._even]
            if warm is not None:
                warm = warm.for_multiple(1 / self.size).after(self.balancing.inverted())
                guesses.append(self.reduced.restrict_scalings(warm))
            self._upper = best_of(self.reduced.Ms, guesses)

    @property
    def estimate(self) -> float:
        """The upper bound of the reduced problem, before it is proved for the original one."""
        return self._upper.bound * self.size

    def solve(
        self,
        starts: int,
        warm: ComplexArray | None = None,
        target: float = 0.0,
        *,
        quick: bool = False,
    ) -> None:
        """Tighten both bounds until they meet or the upper one falls below `target`.

        With no `starts`, only the upper bound is tightened. `quick` spares a large problem the
        Newton steps, which cost the most and gain the least.
        """
        Ms, structure = self.reduced.Ms, self.reduced.structure
        is_dear = structure.p >= LARGE_ORDER and not has_few_unknowns(structure)
        if is_dear:
            # A lower bound is cheap here, and lets the costly upper bound stop when they meet.
            self._search(min(starts, 1), None, target)
            if quick or structure.unknowns > min(2 * structure.p, MOST_NEWTON_UNKNOWNS):
                self._upper = approach(Ms, self._upper, self.tolerance, self._goal(target))
                self._search(min(starts, 1), None, target)
        if not (is_dear and quick):
            self._upper = minimise(Ms, self._upper, self.tolerance, self._goal(target))
        self._search(starts, warm, target)

    def reaches(self, level: float) -> bool:
        """Whether one search for the lower bound shows that mu is so high. False says nothing."""
        self._search(1, None, level)
        return self.lower().bound >= level

    def _goal(self, target: float) -> float:
        return max(target / self.size, self._lower.bound * (1 + self.tolerance))

    def _search(self, starts: int, warm: ComplexArray | None, target: float) -> None:
        upper, structure = self._upper, self.reduced.structure
        enough = upper.bound / (1 + 2 * self.tolerance)
        if (
            not starts
            or self._lower.bound >= enough
            or upper.bound <= max(target / self.size, 1e-12)
        ):
            return
        M, inputs = self.reduced.Ms[0] / upper.bound, upper.inputs
        centre = upper.scalings.for_multiple(1 / upper.bound)
        if inputs is None:
            values, V = np.linalg.eigh(centre.form(centre.apply(M)))
            inputs = centre.undo((V * np.exp(100 * (values - values[-1]).clip(-3)))[:, ::-1])
        if structure.has_real:
            # The search needs accurate eigenvalues, which a nearly singular D would spoil.
            centre = self._even
        if warm is not None:
            warm = self.reduced.restrict_perturbation(warm)
        N, inputs = centre.apply(M), centre.redo(inputs)
        found = maximise(N, structure, inputs, warm, enough / upper.bound, self.tolerance, starts)
        if found.delta is not None and found.bound * upper.bound > self._lower.bound:
            self._lower = Lower(found.bound * upper.bound, found.delta / upper.bound)

    def lower(self) -> Lower:
        if self._lower.delta is None:
            return Lower()
        delta = self.reduced.lift_perturbation(self._lower.delta)
        return Lower(self._lower.bound * self.size, delta / self.size)

    def upper(self) -> Upper:
        """Return the bound that the lifted scalings prove for the original matrices."""
        lifted = self.reduced.lift_scalings(self._upper.scalings, self._upper.bound)
        scalings = lifted.for_multiple(self.size).after(self.balancing)
        bound = scalings.bound(self.Ms)
        slack = self.tolerance * self.estimate + 1e-8 * self.size
        if bound <= self.estimate + slack or not self.reduced.cuts:
            return Upper(bound, scalings, self._upper.status)
        # A long chain of cuts needs scalings more uneven than floating point can hold.
        if self.structure.p < LARGE_ORDER or bound > 1.001 * self.estimate:
            whole = BoundSearch(self.Ms, self.structure, self.tolerance, reduce=False)
            whole.solve(0, target=self.estimate + slack)
            if (other := whole.upper()).bound < bound:
                bound, scalings = other.bound, other.scalings
        close = bound <= self.estimate + 2 * slack
        return Upper(bound, scalings, self._upper.status if close else Status.STALLED)

"""Euler-Newton continuation along H(X, s) = R(X) + P(X) + (s - 1) (P(X0) - Z) = 0."""

from dataclasses import dataclass

import numpy as np

from ....plants.arrays import Array
from ...solvers.riccati import stabilising_covariance
from ...status import Status
from .equation import Equation, Iterate, ModifiedLyapunov
from .gramians import EPSILON, square_root

_PREDICTOR_RESIDUAL = 0.1  # the paper's eps1
_PATH_RESIDUAL = 1e-8  # points on the way need not be exact
_NEWTON_STEPS = 8
_SHORTEST_STEP = 2.0**-14
_STEPS_PER_PATH = 40
_BLOW_UP = 1e10


@dataclass(frozen=True)
class PathPoint:
    """One accepted point of the continuation."""

    restart: int  # how many paths were given up before this one
    s: float
    newton_steps: int
    norm: float  # Frobenius norm of X
    least_eigenvalue: float
    residual: float  # |H(X, s)| / |X|, in Frobenius norms
    predicted_residual: float  # the same after the Euler step, before Newton's


class Continuation:
    """Follows paths of one equation, whose states are measured in units of `sizes`.

    With `refine`, Newton's method goes on past the tolerance at s = 1 for as long as that pays.
    It gives up after `most_solves` Euler and Newton steps.
    """

    def __init__(
        self,
        equation: Equation,
        sizes: Array,
        tolerance: float,
        *,
        refine: bool = False,
        most_solves: int | None = None,
    ) -> None:
        self.path: list[PathPoint] = []
        self._equation = equation
        self._units = np.outer(sizes, sizes)
        self._tolerance, self._refine = tolerance, refine
        self._restart, self._solves_left = 0, most_solves or np.inf

    def run(self, start: Iterate, Z: Array, restarts: int) -> tuple[Iterate, Status]:
        """Start at the X0 that solves R(X) + Z = 0, and from another Z whenever the path fails."""
        equation = self._equation
        random = np.random.default_rng(0)
        point, status = self._follow(start, Z)
        while status != Status.CONVERGED and self._restart < restarts:
            self._restart += 1
            # Z stands in for P at the solution, which the failed start most likely underrated.
            factor = random.standard_normal(Z.shape) / np.sqrt(len(Z))
            root = square_root(Z + start.P)
            Z = 4 * root @ root.T + 1e-3 * np.linalg.norm(start.X) * factor @ factor.T
            try:
                start = equation.at(
                    stabilising_covariance(equation.A, equation.C, equation.V1 + Z, equation.V2)
                )
            except np.linalg.LinAlgError:
                break
            point, status = self._follow(start, Z)
        return point, status

    def _follow(self, point: Iterate, Z: Array) -> tuple[Iterate, Status]:
        offset = point.P - Z
        bound = _BLOW_UP * (np.linalg.norm(point.X) + np.linalg.norm(point.P))
        s, step = 0.0, 1.0
        self._record(point, point, s, 0, -offset)
        for _ in range(_STEPS_PER_PATH):
            advance = self._advance(point, s, step, offset)
            if advance is None or np.linalg.norm(advance[0].X) > bound:
                return point, Status.STALLED
            point, predicted, step, newton_steps = advance
            s += step
            self._record(point, predicted, s, newton_steps, (s - 1) * offset)
            if s == 1:
                return point, Status.CONVERGED if self._is_admissible(point) else Status.STALLED
            step *= 4 if newton_steps <= 3 else 2
        return point, Status.ITERATION_LIMIT

    def _advance(
        self, point: Iterate, s: float, step: float, offset: Array
    ) -> tuple[Iterate, Iterate, float, int] | None:
        """Halve the step until the predictor stays near the path and the corrector reaches it."""
        try:
            tangent = self._solve(point, offset, 1e-3)
        except np.linalg.LinAlgError:
            return None
        step = min(step, 1 - s)  # sums of these binary fractions are exact, so s reaches 1
        while step >= min(_SHORTEST_STEP, 1 - s):
            shift = (s + step - 1) * offset
            try:
                predicted = self._equation.at(point.X + step * tangent)
                if self._error(predicted, shift) <= _PREDICTOR_RESIDUAL:
                    corrected, newton_steps = self._correct(predicted, shift, s + step == 1)
                    return corrected, predicted, step, newton_steps
            except np.linalg.LinAlgError:
                pass
            step /= 2
        return None

    def _correct(self, point: Iterate, shift: Array, final: bool) -> tuple[Iterate, int]:
        """Newton's method. Raises LinAlgError if it does not reach the path."""
        enough = self._tolerance if final else max(self._tolerance, _PATH_RESIDUAL)
        aim = max(1e-6 * enough, 10 * EPSILON) if final and self._refine else enough
        error, steps = self._error(point, shift), 0
        while error > aim and steps < _NEWTON_STEPS:
            accuracy = min(1e-2, max(error, 0.1 * aim / error))
            H = point.R + point.P + shift
            trial = self._equation.at(point.X + self._solve(point, H, accuracy))
            trial_error = self._error(trial, shift)
            # Newton's first step on a Riccati equation often overshoots, harmlessly.
            if not trial_error < (error if steps or error <= enough else 1.0):
                break
            point, error, steps = trial, trial_error, steps + 1
        if not error <= enough:
            raise np.linalg.LinAlgError("Newton's method did not converge")
        return point, steps

    def _solve(self, point: Iterate, V: Array, accuracy: float) -> Array:
        if self._solves_left == 0:
            raise np.linalg.LinAlgError("the path takes too many steps")
        self._solves_left -= 1
        return ModifiedLyapunov(self._equation, point, accuracy).solve(V)

    def _is_admissible(self, point: Iterate) -> bool:
        """The equation has other roots; only a semidefinite, stabilising one is a covariance."""
        values = point.eigenvalues
        slack = 1e-8 if self._refine else 100 * self._tolerance
        return bool(values[0] >= -slack * values[-1]) and point.lyapunov.is_stable

    def _error(self, point: Iterate, shift: Array) -> float:
        """The relative residual must be small in the caller's units and in the scaled ones."""
        return max(relative(point.R + point.P + shift, point.X), self._residual(point, shift))

    def _record(
        self, point: Iterate, predicted: Iterate, s: float, newton_steps: int, shift: Array
    ) -> None:
        X = point.X * self._units
        values = point.eigenvalues if np.all(self._units == 1) else np.linalg.eigvalsh(X)
        norm, least = float(np.linalg.norm(X)), float(values[0])
        residuals = (self._residual(each, shift) for each in (point, predicted))
        self.path.append(PathPoint(self._restart, s, newton_steps, norm, least, *residuals))

    def _residual(self, point: Iterate, shift: Array) -> float:
        return relative((point.R + point.P + shift) * self._units, point.X * self._units)


def relative(H: Array, X: Array) -> float:
    return float(np.linalg.norm(H) / (np.linalg.norm(X) or 1.0))

"""The optimal projection equations at one projection tau = G Gamma.

With W, K and Aq = A - K C the innovations, gain and error dynamics of the covariance Q, and Lq
what the cost sees of an error before the readings:

    Q  = A Q A' + V1 - K W K' + (I - tau) Qh (I - tau)'
    Qh = A tau Qh tau' A' + K W K' + B B'
    Ph = Aq' tau' Ph tau Aq + Lq' Lq
    (I - tau) Qh tau' = 0,    tau' Ph (I - tau) = 0

The first two are the modified Riccati equation, which the continuation solves, and the third is a
Lyapunov equation. The last line says that tau projects on eigenvectors of Qh Ph, and leaves the
residual. tau keeps the persistent states, so only the block of Qh for s is needed, which is finite.
"""

import numpy as np

from ....plants.arrays import Array
from ...status import Status
from .continuation import Continuation, PathPoint, relative
from .equation import Equation, Iterate, PerturbationMap
from .gramians import pseudo_inverse
from .problem import KalmanGains, ReductionProblem
from .projections import Projection
from .stein import SchurForm

_FINEST = 1e-10  # the least residual that is asked of the Riccati equation
_WARM_SOLVES = 8  # a projection that needs more is too far from the last, and a nearer one is tried


class Sweep:
    """Solves for Q, Qh and Ph, from the `previous` sweep's Q or else the Kalman filter's.

    Q is found to a hundredth of its residual at the start, and at least to `accuracy`.
    Raises LinAlgError, with the reason, if the equations have no solution at this projection.
    """

    def __init__(
        self,
        problem: ReductionProblem,
        projection: Projection,
        accuracy: float,
        previous: "Sweep | None" = None,
    ) -> None:
        self.problem, self.projection, self.accuracy = problem, projection, accuracy
        kept = SchurForm.of(projection.Gamma_s @ problem.As @ projection.Gs)
        if kept.radius >= 1 - 1e-10:
            raise np.linalg.LinAlgError("the projected model is not stable")
        self._point, self.path = self._solve_riccati(previous)
        gains = KalmanGains.of(problem.A, problem.C, self._point.X, corrects=problem.corrects)
        self.estimator = projection.estimator(problem, gains.gain)

        # Both Lyapunov equations reduce to the kept states: Qr = Gamma Qh Gamma' and Pr = G' Ph G.
        # Gamma Aq G is the estimator's own matrix, whose Schur form is at hand.
        drive, shown = problem.drive(gains), problem.shown(gains)
        ahead, behind = problem.As @ projection.Gs, projection.Gamma @ self._point.closed
        kept_drive, kept_shown = projection.Gamma_s @ drive, shown @ projection.G
        self._Qr = kept.lyapunov(kept_drive @ kept_drive.T)
        self._Pr = self.estimator.schur.transposed.lyapunov(kept_shown.T @ kept_shown)
        self._Qh = ahead @ self._Qr @ ahead.T + drive @ drive.T
        self._Ph = behind.T @ self._Pr @ behind + shown.T @ shown
        self.residual = max(self._projection_residual(), self.path[-1].residual)
        if not np.isfinite(self.residual):
            raise np.linalg.LinAlgError("rounding error hides the residual")

    def weighed(self, dGs: Array, dGamma: Array) -> tuple[Array, Array]:
        """Apply the metric in which a change of the projection has the size of its cost."""
        lift = self.projection.lift
        return lift.T @ (self._Ph @ (lift @ dGs)) @ self._Qr, self._Pr @ dGamma @ self._Qh

    def _solve_riccati(self, previous: "Sweep | None") -> tuple[Iterate, tuple[PathPoint, ...]]:
        problem, projection, k = self.problem, self.projection, self.problem.persistent
        perturbation = PerturbationMap(problem.A, projection.G, projection.Gamma, k)
        V2, B = np.eye(len(problem.C)), np.pad(problem.Bm, ((k, 0), (0, 0)))
        equation = Equation(problem.A, problem.C, problem.V1, V2, perturbation, B)
        if previous is None:
            start, restarts, solves = equation.at(problem.kalman.prior), 1, None
            Z = np.zeros_like(start.X)
        else:  # Z is the last sweep's P, so the path starts next to its end
            start, restarts, solves = equation.adopt(previous._point), 0, _WARM_SOLVES
            Z = -start.R
        tolerance = min(max(relative(start.R + start.P, start.X) / 100, _FINEST), self.accuracy)
        continuation = Continuation(equation, np.ones(len(B)), tolerance, most_solves=solves)
        point, status = continuation.run(start, Z, restarts)
        if status != Status.CONVERGED:
            s = continuation.path[-1].s
            raise np.linalg.LinAlgError(f"the continuation ended as {status} at s = {s:.3g}")
        return point, tuple(continuation.path)

    def _projection_residual(self) -> float:
        """Each block is weighed by the Gramians, so its square is a share of the cost."""
        projection, Qh, Ph = self.projection, self._Qh, self._Ph
        Gs, Gamma_s, lift = projection.Gs, projection.Gamma_s, projection.lift
        reached, seen = Qh @ Gamma_s.T, lift.T @ (Ph @ projection.G)
        E, F = lift @ (reached - Gs @ (Gamma_s @ reached)), seen - Gamma_s.T @ (Gs.T @ seen)
        of_Qh = np.vdot(Ph @ E, E @ pseudo_inverse(self._Qr))
        of_Ph = np.vdot(Qh @ F, F @ pseudo_inverse(self._Pr))
        return float(np.sqrt(abs((of_Qh + of_Ph) / self.estimator.cost)))

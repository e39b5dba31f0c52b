"""The modified Riccati equation R(X) + P(X) = 0, and its derivative.

In the estimator's notation (A = F', C = G1', V2 = G2, V1 = K), with n states and m outputs:

    W = V2 + C X C'  (m, m)      gain = A X C' inv(W)  (n, m)      closed = A - gain C
    R(X) = A X A' - X - gain W gain' + V1
    P(X) = sum over k of (I - tau) (A tau)^k (gain W gain' + B B') (tau' A')^k (I - tau)'

B carries known inputs of unit variance; the paper has none.
The projection is held as factors: tau = G Gamma of rank r, and I - tau = lift drop of rank l.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ....plants.arrays import Array
from ...solvers.riccati import spectral_radius
from .krylov import gmres
from .stein import LyapunovSolver, SchurForm, symmetric

# The low-rank method needs l (l + 1) / 2 Lyapunov solves; beyond this l, GMRES needs fewer.
_MOST_DROPPED_DIRECTLY = 4


class PerturbationMap:
    """The linear map from gain W gain' to P, which is lift S lift' with a core S of order l."""

    def __init__(self, A: Array, G: Array, Gamma: Array, persistent: int = 0) -> None:
        """Raise LinAlgError if the series neither converges nor ends.

        The first `persistent` columns of G span modes of A. They never reach a dropped state, so
        they stay out of the series and need not decay.
        """
        self.lift = np.linalg.qr(Gamma.T, mode="complete").Q[:, len(Gamma) :]
        self.drop = self.lift.T - self.lift.T @ G @ Gamma
        G, Gamma = G[:, persistent:], Gamma[persistent:]
        self._Gamma = Gamma
        # For k > 0, drop (A tau)^k = leak kept^(k - 1) Gamma, so the series is summed in r states.
        self._leak = self.drop @ A @ G
        kept = Gamma @ A @ G
        self._kept: SchurForm | None = None
        self._terms = [self.drop]
        if spectral_radius(kept) < 1 - 1e-10:
            self._kept = SchurForm.of(kept)
        else:
            self._terms = _finite_series(self.drop, A @ G @ Gamma)

    def core(self, left: Array, right: Array) -> Array:
        """Return S for the symmetric part of left right', both of shape (n, m)."""
        S = np.zeros((len(self.drop),) * 2)
        for term in self._terms:
            S += (term @ left) @ (term @ right).T
        if self._kept is not None:
            source = (self._Gamma @ left) @ (self._Gamma @ right).T
            S += self._leak @ self._kept.lyapunov(source) @ self._leak.T
        return symmetric(S)

    def lifted(self, S: Array) -> Array:
        P: Array = self.lift @ S @ self.lift.T
        return P


def _finite_series(drop: Array, step: Array) -> list[Array]:
    """Return drop step^k for each k before the one at which it cancels to rounding error."""
    terms = [drop]
    for _ in range(len(step)):
        following = terms[-1] @ step
        if np.linalg.norm(following) <= 1e-11 * np.linalg.norm(terms[-1]) * np.linalg.norm(step):
            return terms
        if np.linalg.norm(following) > 1e100:
            break
        terms.append(following)
    raise np.linalg.LinAlgError("the series P(X) diverges")


@dataclass(frozen=True)
class Iterate:
    """The parts of the equation at one X."""

    X: Array
    W: Array
    gain: Array
    closed: Array
    R: Array
    P: Array

    @cached_property
    def lyapunov(self) -> LyapunovSolver:
        """Of `closed`."""
        return LyapunovSolver(self.closed)

    @cached_property
    def eigenvalues(self) -> Array:
        """Of X, rising."""
        return np.asarray(np.linalg.eigvalsh(self.X))


@dataclass(frozen=True)
class Equation:
    A: Array
    C: Array
    V1: Array
    V2: Array
    perturbation: PerturbationMap
    B: Array | None = None

    def at(self, X: Array) -> Iterate:
        """Raise LinAlgError unless W is positive definite: the equation has a pole on the way."""
        W = symmetric(self.V2 + self.C @ X @ self.C.T)
        np.linalg.cholesky(W)
        cross = self.A @ (X @ self.C.T)
        gain = np.asarray(np.linalg.solve(W, cross.T).T, dtype=float)
        closed = self.A - gain @ self.C
        # Joseph's form: an error in the gain enters only squared.
        R = symmetric(closed @ X @ closed.T + gain @ self.V2 @ gain.T) + self.V1 - X
        return Iterate(X, W, gain, closed, R, self._P(cross, gain))

    def adopt(self, point: Iterate) -> Iterate:
        """A point of the same equation at another tau, without decomposing anything again."""
        adopted = replace(point, P=self._P(point.gain @ point.W, point.gain))
        vars(adopted).update(lyapunov=point.lyapunov, eigenvalues=point.eigenvalues)
        return adopted

    def _P(self, cross: Array, gain: Array) -> Array:
        S = self.perturbation.core(cross, gain) + self._core_of_inputs
        return symmetric(self.perturbation.lifted(S))

    @cached_property
    def _core_of_inputs(self) -> Array | float:
        return 0.0 if self.B is None else self.perturbation.core(self.B, self.B)


class ModifiedLyapunov:
    """Solves closed D closed' - D + P'(X)[D] + V = 0: the Euler and Newton steps at a point.

    With Lyap the plain Lyapunov solve, D = Lyap(V + P'(X)[D]), and one solver serves every
    Lyap. P'(X)[D] has a core S of order l, and sees only D C'. That leaves a small linear system:
    the paper's, in S, if few states are dropped; else one in D C', which GMRES solves.
    """

    def __init__(self, equation: Equation, point: Iterate, accuracy: float = 1e-12) -> None:
        """It aims for the relative `accuracy`; callers judge D by what it achieves."""
        self._perturbation, self._C, self._accuracy = equation.perturbation, equation.C, accuracy
        self._gain, self._sum = point.gain, equation.A + point.closed
        self._lyapunov = partial(point.lyapunov.solve, accuracy=accuracy)

    def solve(self, V: Array) -> Array:
        """Return D."""
        plain, dropped = self._lyapunov(V), len(self._perturbation.drop)
        if dropped == 0:
            return plain
        if dropped <= _MOST_DROPPED_DIRECTLY:
            return plain + self._response(self._core_directly(plain, dropped))
        seen = self._seen_by_gmres(plain @ self._C.T, self._accuracy * float(np.linalg.norm(V)))
        return plain + self._response(self._core(seen))

    def _core_directly(self, plain: Array, dropped: int) -> Array:
        upper = np.triu_indices(dropped)

        def unpacked(packed: Array) -> Array:
            S = np.empty((dropped, dropped))
            S[upper] = S.T[upper] = packed
            return S

        units = np.eye(len(upper[0]))
        columns = [self._core(self._response(unpacked(unit)) @ self._C.T)[upper] for unit in units]
        target = self._core(plain @ self._C.T)[upper]
        return unpacked(np.asarray(np.linalg.solve(units - np.transpose(columns), target), float))

    def _seen_by_gmres(self, plain: Array, allowed: float) -> Array:
        """Solve E = plain + Lyap(P'(X)[E]) C', until P'(X) of its residual is within `allowed`."""
        share = allowed / max(float(np.linalg.norm(self._core(plain))), allowed, 1e-300)
        return gmres(
            lambda E: E - self._response(self._core(E)) @ self._C.T, plain, min(share, 0.1)
        )

    def _response(self, S: Array) -> Array:
        return self._lyapunov(self._perturbation.lifted(S))

    def _core(self, seen: Array) -> Array:
        """The derivative of gain W gain' is the symmetric part of (A + closed) D C' gain'."""
        return self._perturbation.core(self._sum @ seen, self._gain)

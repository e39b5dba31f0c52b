"""An estimator's exact cost and its gradient, from equations of size n x r rather than n x n.

With the notation of `problem`, it has the states b (k of them, following a) and x (r of them):

    d        = y - Ca b
    (b+, x+) = (Aa b, 0) + dynamics (x, d, m)
    estimate of (a, s) = (b, 0) + readout (x, d)         a predictor reads x alone

a wanders or grows, but q = (b - a, x) is stationary: q+ = Aq q + Bq g - (wa, 0).
"""

from functools import cached_property

import numpy as np

from ....plants.arrays import Array
from .gramians import Balancing, inverse_root, pseudo_inverse, square_root
from .problem import ReductionProblem
from .stein import SchurForm, symmetric


class Candidate:
    """The estimator with these `dynamics`, and the best `readout` for them.

    `excess` is its cost above the Kalman filter's. Raises LinAlgError if it is not stable.
    """

    def __init__(self, problem: ReductionProblem, dynamics: Array) -> None:
        self.problem, self.dynamics, self.rounding = problem, dynamics, problem.rounding
        k, p = problem.persistent, len(problem.C)
        self.order = r = len(dynamics) - k
        Bq, self._from_d = dynamics[:, r:], dynamics[:, r : r + p]
        self._Aq = Aq = _beside(-self._from_d @ problem.Ca, dynamics[:, :r])
        Aq[:k, :k] += problem.Aa
        self.schur = SchurForm.of(Aq)
        if self.schur.radius >= 1 - 1e-12:
            raise np.linalg.LinAlgError("the estimator is not stable")

        source = problem.next_with_g @ Bq.T
        source[:, :k] -= problem.V1[k:, :k]
        self._sq = problem.schur.sylvester(self.schur, source)  # cov(s, q), and so on below
        gq = np.concatenate([problem.Cs @ self._sq, np.zeros((problem.Bm.shape[1], k + r))])
        source = symmetric(Bq @ (2 * gq @ Aq.T + problem.g_covariance @ Bq.T))
        source[:k, :k] += problem.V1[:k, :k]
        self._qq = qq = self.schur.lyapunov(source)
        self._qh = self._with_h(qq, gq.T)
        self._gh = self._with_h(gq, problem.g_covariance)
        self._hh = self._with_h(self._qh.T, self._gh.T)[: r + p, : r + p]

        # The readout is the regression of (a - b, s) on (x, d).
        unread = 0 if problem.corrects else p
        root = inverse_root(self._hh[: r + p - unread, : r + p - unread])
        root = np.concatenate([root, np.zeros((unread, root.shape[1]))])
        explained = np.concatenate(
            [-self._qh[:k, : r + p], self._with_h(self._sq, problem.s_with_y)]
        )
        self._explained = explained = explained @ root
        self.readout = explained @ root.T
        La, Ls = problem.L[:, :k], problem.L[:, k:]
        variance = problem.signal + np.vdot(La @ qq[:k, :k] - 2 * Ls @ self._sq[:, :k], La)
        self.cost = float(variance - np.sum((problem.L @ explained) ** 2))
        self.excess = self.cost - problem.full_cost

    @property
    def loss(self) -> float:
        """The share by which the cost exceeds the Kalman filter's."""
        return self.problem.loss(self.cost)

    def moved(self, step: Array) -> "Candidate":
        return Candidate(self.problem, self.dynamics + step)

    def balanced(self) -> "Candidate":
        """The same estimator in well-conditioned states, if it needs all of them."""
        k, r = self.problem.persistent, self.order
        basis = Balancing.of(square_root(self._hh[:r, :r]), square_root(self._weights[0][k:, k:]))
        if len(basis.values) < r:
            return self
        dynamics = np.concatenate([self.dynamics[:k], basis.Gamma @ self.dynamics[k:]])
        dynamics[:, :r] = dynamics[:, :r] @ basis.G
        return Candidate(self.problem, dynamics)

    @cached_property
    def expectation(self) -> tuple[Array, Array]:
        """Cx, with E[d | x] = Cx x, and the covariance of the innovation d - Cx x."""
        r, hh = self.order, self._hh
        Cx = hh[r:, :r] @ pseudo_inverse(hh[:r, :r])
        return Cx, symmetric(hh[r:, r:] - Cx @ hh[:r, r:])

    @property
    def error(self) -> Array:
        """The covariance of the error of the estimate of (a, s)."""
        k = self.problem.persistent
        sa = -self._sq[:, :k]
        unaided = np.block([[self._qq[:k, :k], sa.T], [sa, self.problem.s_covariance]])
        return symmetric(unaided - self._explained @ self._explained.T)

    @property
    def Gs(self) -> Array:
        """E[s | x] = Gs x."""
        by_x, by_d = np.hsplit(self.readout[self.problem.persistent :], [self.order])
        return np.asarray(by_x + by_d @ self.expectation[0])

    @property
    def Gamma(self) -> Array:
        """The map from a known (a, s) to the (b, x) that costs least from then on."""
        qq, sq = self._weights
        return _beside(np.eye(len(qq), self.problem.persistent), -pseudo_inverse(qq) @ sq.T)

    @cached_property
    def gradient(self) -> Array:
        """Half the gradient of the cost by `dynamics`."""
        problem, (qq, sq) = self.problem, self._weights
        next_q = self._Aq @ self._qh + self.dynamics[:, self.order :] @ self._gh
        next_s = self._with_h(problem.As @ self._sq, problem.next_with_g)
        gradient: Array = qq @ next_q + sq.T @ next_s
        return gradient

    def preconditioner(self, gradient: Array) -> Array:
        """Apply an approximate inverse Hessian, which makes descent blind to the choice of states.

        The moves and the innovation are white, so the observability Gramian weighs them. x is as
        slow as the estimator itself, so it is weighed by that Gramian summed over time once more.
        """
        r, p, Cx = self.order, len(self.problem.C), self.expectation[0]
        white, slow, per_x, per_innovation = self._inverse_curvatures
        by_x, by_d, by_m = gradient[:, :r], gradient[:, r : r + p], gradient[:, r + p :]
        from_d = white @ (by_d - by_x @ Cx.T) @ per_innovation
        return _beside(slow @ by_x @ per_x - from_d @ Cx, from_d, white @ by_m)

    @cached_property
    def _inverse_curvatures(self) -> list[Array]:
        r, weight = self.order, self._weights[0]
        slow = pseudo_inverse(self.schur.transposed.lyapunov(weight))
        per_x, per_innovation = map(pseudo_inverse, (self._hh[:r, :r], self.expectation[1]))
        return [pseudo_inverse(weight), slow, per_x, per_innovation]

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The blocks (q, q) and (s, q) of the error's observability Gramian."""
        problem, k, transposed = self.problem, self.problem.persistent, self.schur.transposed
        shown = problem.L @ self.readout
        by_x, by_d = shown[:, : self.order], shown[:, self.order :]
        Lq = _beside(by_d @ problem.Ca - problem.L[:, :k], -by_x)
        qq = transposed.lyapunov(Lq.T @ Lq)
        source = problem.Cs.T @ (self._from_d.T @ qq @ self._Aq - by_d.T @ Lq)
        return qq, problem.schur.transposed.sylvester(transposed, source + problem.L[:, k:].T @ Lq)

    def _with_h(self, with_q: Array, with_g: Array) -> Array:
        """Turn covariances with q and with g into the covariance with h = (x, d, m)."""
        k, p = self.problem.persistent, len(self.problem.C)
        with_d = with_g[:, :p] - with_q[:, :k] @ self.problem.Ca.T
        return _beside(with_q[:, k:], with_d, with_g[:, p:])


def _beside(*blocks: Array) -> Array:
    """As `np.hstack`, whose own overhead would be a tenth of a small design."""
    return np.concatenate(blocks, axis=1)

"""An estimator that keeps the persistent modes: its exact cost, and the gradient of that cost.

With the notation of `split`, it has the states b (k of them, following a) and x (r of them):

    d        = y - Ca b - Cs S v_                      what a model at rest cannot explain
    (b+, x+) = (Aa b + Ba v, 0) + dynamics (x, d, m)
    estimate of (a, s) = (b, 0) + readout (x, d)

a wanders or grows, but q = (b - a, x) is stationary: q+ = Aq q + Bq g - (wa, 0).
"""

from functools import cached_property

import numpy as np

from ....plants.arrays import Array
from ..projection.gramians import inverse_root, pseudo_inverse
from ..projection.stein import SchurForm, symmetric
from .split import Split


class Candidate:
    """The estimator with these `dynamics`, and the best `readout` for them.

    `excess` is its cost above the Kalman filter's. Raises LinAlgError if it is not stable.
    """

    def __init__(self, split: Split, dynamics: Array) -> None:
        self.split, self.dynamics, self.rounding = split, dynamics, split.rounding
        k, p = split.persistent, len(split.C)
        self.order = r = len(dynamics) - k
        Bq, self._from_d = dynamics[:, r:], dynamics[:, r : r + p]
        self._Aq = Aq = np.hstack([-self._from_d @ split.Ca, dynamics[:, :r]])
        Aq[:k, :k] += split.Aa
        self._schur = SchurForm.of(Aq)
        if self._schur.radius >= 1 - 1e-12:
            raise np.linalg.LinAlgError("the estimator is not stable")

        source = split.next_with_g @ Bq.T
        source[:, :k] -= split.Q[k:, :k]
        self._sq = split.schur.sylvester(self._schur, source)  # cov(s, q), and so on below
        gq = np.pad(split.Cs @ self._sq, ((0, len(split.move_sizes)), (0, 0)))
        source = symmetric(Bq @ (2 * gq @ Aq.T + split.g_covariance @ Bq.T))
        source[:k, :k] += split.Q[:k, :k]
        self._qq = qq = self._schur.lyapunov(source)
        self._qh = self._with_h(qq, gq.T)
        self._gh = self._with_h(gq, split.g_covariance)
        self._hh = self._with_h(self._qh.T, self._gh.T)[: r + p, : r + p]

        # The readout is the regression of (a - b, s) on (x, d).
        root = inverse_root(self._hh)
        explained = np.vstack([-self._qh[:k, : r + p], self._with_h(self._sq, split.s_with_y)])
        self._explained = explained = explained @ root
        self.readout = explained @ root.T
        La, Ls = split.L[:, :k], split.L[:, k:]
        variance = split.signal + np.vdot(La @ qq[:k, :k] - 2 * Ls @ self._sq[:, :k], La)
        self.cost = float(variance - np.sum((split.L @ explained) ** 2))
        self.excess = self.cost - split.full_cost

    @property
    def loss(self) -> float:
        """The share by which the cost exceeds the Kalman filter's."""
        return max(self.excess, 0.0) / self.split.full_cost if self.split.full_cost else 0.0

    def moved(self, step: Array) -> "Candidate":
        return Candidate(self.split, self.dynamics + step)

    def balanced(self) -> "Candidate":
        """The same estimator with a white x, if it uses all of x."""
        k, r = self.split.persistent, self.order
        root = inverse_root(self._hh[:r, :r])
        if root.shape[1] < r:
            return self
        dynamics = np.vstack([self.dynamics[:k], root.T @ self.dynamics[k:]])
        dynamics[:, :r] = dynamics[:, :r] @ self._hh[:r, :r] @ root
        return Candidate(self.split, dynamics)

    @cached_property
    def expectation(self) -> tuple[Array, Array]:
        """Cx, with E[d | x] = Cx x, and the covariance of the innovation d - Cx x."""
        r, hh = self.order, self._hh
        Cx = hh[r:, :r] @ pseudo_inverse(hh[:r, :r])
        return Cx, symmetric(hh[r:, r:] - Cx @ hh[:r, r:])

    @property
    def error(self) -> Array:
        """The covariance of the error of the estimate of (a, s)."""
        k = self.split.persistent
        sa = -self._sq[:, :k]
        unaided = np.block([[self._qq[:k, :k], sa.T], [sa, self.split.s_covariance]])
        return symmetric(unaided - self._explained @ self._explained.T)

    def nearest(self, state: Array) -> Array:
        """The (b, x) that costs least from now on, if (a, s) is known to be `state`."""
        k = self.split.persistent
        qq, sq = self._weights
        return np.pad(state[:k], (0, self.order)) - pseudo_inverse(qq) @ (sq.T @ state[k:])

    @cached_property
    def gradient(self) -> Array:
        """Half the gradient of the cost by `dynamics`."""
        split, (qq, sq) = self.split, self._weights
        next_q = self._Aq @ self._qh + self.dynamics[:, self.order :] @ self._gh
        next_s = self._with_h(split.As @ self._sq, split.next_with_g)
        gradient: Array = qq @ next_q + sq.T @ next_s
        return gradient

    def preconditioner(self, gradient: Array) -> Array:
        """Apply an approximate inverse Hessian, as in the plain projection design.

        The moves and the innovation are white; x is as slow as the estimator itself.
        """
        r, p, Cx = self.order, len(self.split.C), self.expectation[0]
        white, slow, per_x, per_innovation = self._inverse_curvatures
        by_x, by_d, by_m = np.hsplit(gradient, [r, r + p])
        from_d = white @ (by_d - by_x @ Cx.T) @ per_innovation
        return np.hstack([slow @ by_x @ per_x - from_d @ Cx, from_d, white @ by_m])

    @cached_property
    def _inverse_curvatures(self) -> list[Array]:
        r, weight = self.order, self._weights[0]
        slow = pseudo_inverse(self._schur.transposed().lyapunov(weight))
        per_x, per_innovation = pseudo_inverse(self._hh[:r, :r]), np.linalg.inv(self.expectation[1])
        return [pseudo_inverse(weight), slow, per_x, np.asarray(per_innovation, dtype=float)]

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The blocks (q, q) and (s, q) of the error's observability Gramian."""
        split, k, transposed = self.split, self.split.persistent, self._schur.transposed()
        by_x, by_d = np.hsplit(split.L @ self.readout, [self.order])
        Lq = np.hstack([by_d @ split.Ca - split.L[:, :k], -by_x])
        qq = transposed.lyapunov(Lq.T @ Lq)
        source = split.Cs.T @ (self._from_d.T @ qq @ self._Aq - by_d.T @ Lq)
        return qq, split.schur_transposed.sylvester(transposed, source + split.L[:, k:].T @ Lq)

    def _with_h(self, with_q: Array, with_g: Array) -> Array:
        """Turn covariances with q and with g into the covariance with h = (x, d, m)."""
        k, p = self.split.persistent, len(self.split.C)
        with_d = with_g[:, :p] - with_q[:, :k] @ self.split.Ca.T
        return np.hstack([with_q[:, k:], with_d, with_g[:, p:]])

"""The best estimator of an order, and the least order within a loss."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ....plants.arrays import Array
from ....plants.settings import SettingError
from ...status import Status
from ..projection.descent import descend
from ..projection.estimation import EstimationProblem
from ..projection.gramians import Balancing, pseudo_inverse
from ..projection.orders import default_orders
from ..projection.starts import projection_sweeps
from .candidate import Candidate
from .split import Split

_TOLERANCE = 1e-6  # the share of the cost that may seem left to gain in a converged design
_LARGE_TOLERANCE = 1e-3
# The search is less thorough for a model of more states than these, so that it takes seconds.
_LARGE, _HUGE = 120, 400
_LARGE_ORDERS = 7
_STEPS, _HUGE_STEPS, _QUICK_STEPS = 300, 20, 10
_EXACT = 1e-6  # the variance, in moves, of the noise with which the projection theory reads them


@dataclass(frozen=True)
class Reduction:
    """A finished design. The cost is the `estimator`'s own, whatever the `status`."""

    estimator: Candidate
    status: Status

    @property
    def order(self) -> int:
        return self.estimator.order

    @property
    def loss(self) -> float:
        return self.estimator.loss

    @property
    def output_errors(self) -> Array:
        """The standard deviation of each output's error: the Kalman filter's row, then its own."""
        split = self.estimator.split
        C = split.augmented.outputs(split.lift)
        variances = [np.sum(C @ X * C, axis=1) for X in (split.full_error, self.estimator.error)]
        return np.asarray(np.sqrt(np.clip(variances, 0, None)))


class Search:
    """Designs estimators for one problem, from projections of its Kalman filter."""

    def __init__(self, split: Split, max_iterations: int | None) -> None:
        self.split, states = split, split.persistent + split.transient
        self._is_large, self._is_huge = states > _LARGE, states > _HUGE
        self._max_iterations = max_iterations or (_HUGE_STEPS if self._is_huge else _STEPS)
        self._tolerance = _LARGE_TOLERANCE if self._is_large else _TOLERANCE
        self._quick: dict[int, Candidate] = {}

        # The persistent states can stand in for part of s. Balancing weighs only the rest.
        k, weight = split.persistent, split.error_weight
        self._stand_in = pseudo_inverse(weight[:k, :k]) @ weight[:k, k:]
        rest = weight[k:, k:] - weight[k:, :k] @ self._stand_in
        driven = split.gain[k:] @ split.innovations @ split.gain[k:].T + split.Bm @ split.Bm.T
        self._balancing = Balancing.of(_factor(split.schur.lyapunov(driven)), _factor(rest))
        self.useful_order = len(self._balancing.values)
        """More states than this gain nothing, to rounding."""

    def quick(self, order: int) -> Candidate:
        """The first steps of `design`, whose cost is therefore no higher than this one's."""
        if order not in self._quick:
            steps = 0 if self._is_huge else min(_QUICK_STEPS, self._max_iterations)
            start = self._truncation(order)
            self._quick[order] = descend(start, self._tolerance, steps)[0] if steps else start
        return self._quick[order]

    def design(self, order: int) -> Reduction:
        """The best estimator found with at most `order` transient states."""
        starts = [self.quick(order)]
        if not self._is_large and 0 < order < self.useful_order:
            starts += self._optimal_projection(order)
        ends = [descend(start, self._tolerance, self._max_iterations) for start in starts]
        enough = (1 + 10 * self._tolerance) * min(end.cost for end, _ in ends)
        best, status = min(
            ends, key=lambda end: (end[0].cost > enough, end[1] != Status.CONVERGED, end[0].cost)
        )
        if best.excess < -1e-2 * self.split.full_cost - self.split.rounding:
            raise np.linalg.LinAlgError("no estimator can beat the Kalman filter")
        return Reduction(best, status)

    def within(self, loss: float) -> Reduction:
        """Bisect on quick designs; then, unless the model is large, try lower orders in full."""
        allowed = (1 + loss) * self.split.full_cost
        orders = range(self.useful_order + 1)
        order = bisect_left(orders, True, key=lambda order: self.quick(order).cost <= allowed)
        best = self.design(order if order in orders else self.split.transient)
        while order > 0 and not self._is_large:
            order -= 1
            smaller = self.design(order)
            if smaller.estimator.cost > allowed:
                break
            best = smaller
        return best

    def losses(self) -> dict[int, float]:
        """Upper bounds on the losses of `design`, at some orders from 0 to the Kalman filter's."""
        losses, orders = {}, default_orders(self.useful_order)
        if self._is_large:
            orders = sorted({0, *map(round, np.geomspace(1, orders[-1] or 1, _LARGE_ORDERS))})
        for order in orders:
            losses[order] = self.quick(order).loss
            if losses[order] <= _TOLERANCE:
                break
        return losses | {self.split.transient: 0.0}

    def _truncation(self, order: int) -> Candidate:
        """Balanced truncation keeps the filter stable; where rounding does not, a state goes."""
        n, G, Gamma = self.split.transient, self._balancing.G, self._balancing.Gamma
        if order >= n:
            return self._projected(np.eye(n), np.eye(n))
        for kept in range(min(order, self.useful_order), -1, -1):
            with suppress(np.linalg.LinAlgError):
                return self._projected(G[:, :kept], Gamma[:kept])
        raise SettingError(
            f"no stable estimator of order {order} was found. Raise it, or use kalman.", "order"
        )

    def _optimal_projection(self, order: int) -> list[Candidate]:
        """Sweep the optimal projection equations for s alone, reading the moves as sensors."""
        split = self.split
        k, n, m, p = split.persistent, split.transient, len(split.move_sizes), len(split.C)
        A = np.block([[split.As, split.Bm], [np.zeros((m, n + m))]])
        V1 = linalg.block_diag(split.Q[k:, k:], np.eye(m))
        V2 = np.diag(np.repeat([1.0, _EXACT], [p, m]))
        L = np.pad(split.L[:, k:] - split.L[:, :k] @ self._stand_in, ((0, 0), (0, m)))
        with suppress(np.linalg.LinAlgError, ValueError):
            model = EstimationProblem(A, linalg.block_diag(split.Cs, np.eye(m)), V1, V2, L).model()
            best = min(projection_sweeps(model, order), key=lambda sweep: sweep.excess)
            G = (model.embedding @ best.G)[:n]
            Gamma = (best.Gamma @ model.restriction)[:, :n]
            return [self._projected(G, np.asarray(np.linalg.solve(Gamma @ G, Gamma), float))]
        return []

    def _projected(self, G: Array, Gamma: Array) -> Candidate:
        """The Kalman filter on the states b = a + stand_in s and x = Gamma s, with s = G x."""
        split, Y, k = self.split, self._stand_in, self.split.persistent
        keep = np.vstack([Y, Gamma])
        from_d = keep @ split.gain[k:]
        from_d[:k] += split.gain[:k]
        from_x = keep @ (split.As @ G) - from_d @ ((split.Cs - split.Ca @ Y) @ G)
        from_x[:k] -= split.Aa @ Y @ G
        return Candidate(split, np.hstack([from_x, from_d, keep @ split.Bm]))


def _factor(gramian: Array) -> Array:
    """A square root. The states are scaled already, so a tiny variance is rounding error."""
    values, vectors = np.linalg.eigh(gramian)
    kept = values > 1e-15 * values.max(initial=0.0)
    return np.asarray(vectors[:, kept] * np.sqrt(values[kept]))

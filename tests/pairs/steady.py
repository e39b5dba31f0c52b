"""Steady states, worked out from the case alone, and the solvers that the references use."""

import numpy as np
from scipy import optimize

from .case import MAX_SUM

MET = 1e-7
_NNLS_STARTS, _STATIONARY = 10, 1e-10


def least_squares(M, c, A, b):
    """The x that minimises |M x + c| with A x <= b. M has full column rank.

    This is Lawson and Hanson's reduction to NNLS. The product uses no such solver, and unlike an
    interior-point method it is exact at rest on a limit, where multipliers vanish.
    """
    kept = np.isfinite(b) & A.any(axis=1)
    (Q, R), A, b = np.linalg.qr(M), A[kept], b[kept]
    free = -np.linalg.solve(R, Q.T @ c)
    G, h = -np.linalg.solve(R.T, A.T), A @ free - b
    if h.max(initial=0) <= 0:
        return free
    size = (h / np.linalg.norm(G, axis=0)).max()
    E, last = np.vstack([G, h / size]), np.eye(len(G) + 1)[-1]
    E /= np.linalg.norm(E, axis=0)
    residual = _nnls_residual(E, last)
    if residual[-1] < -1e-12:
        x = free - size * np.linalg.solve(R, residual[:-1] / residual[-1])
        if (A @ x - b).max() < 10 * MET:
            return x
    raise Undecided("nothing meets the limits")


def _nnls_residual(E, f):
    """E x - f at the x >= 0 that makes it least. The columns of E, and f, have unit length.

    Among dependent columns SciPy can return a wrong x without a word. So the KKT conditions are
    checked, and it starts again on the columns that it used and those that would help.
    """
    columns = np.ones(E.shape[1], bool)
    for _ in range(_NNLS_STARTS):
        x = np.zeros(len(columns))
        x[columns] = optimize.nnls(E[:, columns], f, maxiter=50 * len(x))[0]
        residual = E @ x - f
        gradient = residual @ E
        if np.abs(np.minimum(x, gradient)).max() <= _STATIONARY * (1 + x.max()):
            return residual
        columns = (x > 0) | (gradient < 0)
    raise Undecided("NNLS finds no optimum")


class Undecided(Exception):
    """The reference has no one answer, so there is nothing to compare with."""


class SteadyStates:
    """A shrinking set of steady states x = (inputs, levels, a violation for each goal).

    The goals are each output's limits and its setpoint. `groups` has them in order of priority.
    A level may ramp by `drift` in a sample.
    """

    def __init__(self, case, sample, setpoints=None, with_limits=True, drift=0.0):
        plant, goals = case.plant, case.goals_at(sample)
        m, levels = plant.inputs, plant.levels
        setpoints = goals.setpoints if setpoints is None else setpoints
        bands = {"limit": goals.limits["y"], "setpoint": np.array([setpoints, setpoints])}
        if not with_limits:
            del bands["limit"]
        self.goals = [
            (kind, i, *band[:, i])
            for kind, band in bands.items()
            for i in np.flatnonzero(np.isfinite(band).any(axis=0) & goals.in_service)
        ]
        keys = [(kind, goals.ranks[i]) for kind, i, *_ in self.goals]
        self.groups = [[k for k, own in enumerate(keys) if own == key] for key in sorted({*keys})]

        self._first = m + levels.sum()
        x = np.eye(self._first + len(self.goals))
        self._inputs, self._violations = x[:m], x[self._first :]
        loads = plant.gains[:, m:] @ case.course("disturbance")[sample]
        self._outputs = plant.gains[:, :m] @ x[:m]
        self._bias = np.where(levels, 0.0, loads + case.course("offset")[sample])
        self._rows, self._bounds = [], []
        for i in np.flatnonzero(levels & goals.in_service):
            self._between(self._outputs[i].copy(), -loads[i] - drift, -loads[i] + drift)
        self._outputs[levels] = x[m : self._first]
        self._cost = goals.costs["u"] @ x[:m] + goals.costs["y"] @ self._outputs
        for row, limits in zip(x[:m], goals.limits["u"].T, strict=True):
            self._between(row, *limits)
        for row in np.diff(x[:m], axis=0):
            self._between(row, -goals.max_difference, goals.max_difference)
        self._between(goals.terms @ x[:m], -MAX_SUM, MAX_SUM)
        for (_, i, lower, upper), violation in zip(self.goals, self._violations, strict=True):
            self._between(self._outputs[i] + violation, lower - self._bias[i], np.inf)
            self._between(self._outputs[i] - violation, -np.inf, upper - self._bias[i])
            self._between(violation, 0.0, np.inf)
        self._shares = np.r_[2 / np.diff(case.goals.limits["u"], axis=0)[0], np.ones(levels.sum())]
        self._chosen = np.r_[np.ones(m, bool), levels]

    def _between(self, row, lower, upper):
        for side, bound in ((1, upper), (-1, lower)):
            if np.isfinite(bound):
                self._rows.append(side * row)
                self._bounds.append(side * bound)

    def _least(self, cost):
        found = optimize.linprog(cost, self._rows, self._bounds, bounds=(None, None))
        if found.status != 0:
            raise Undecided(found.message)
        return found.fun

    def violations(self, outputs):
        """By how much these outputs miss each goal."""
        return np.array([max(lo - outputs[i], outputs[i] - hi, 0) for _, i, lo, hi in self.goals])

    def least_violation(self, group):
        """The least sum of these goals' violations."""
        return self._least(self._violations[group].sum(axis=0)) if len(group) else 0.0

    def keep_within(self, group, violations):
        for k, violation in zip(group, violations, strict=True):
            self._between(self._violations[k], -np.inf, violation)

    def meet_by_rank(self):
        for group in self.groups:
            together = self.least_violation(group)
            alone = np.array([self.least_violation([k]) if together else 0.0 for k in group])
            if together > alone.sum() + MET:
                raise Undecided("goals of one rank share a loss by the product's own scales")
            self.keep_within(group, alone + 1e-9)

    def target(self, last):
        """The inputs and outputs by rank, then by cost, and then nearest to the last target."""
        self.meet_by_rank()
        if self._cost.any():
            self._between(self._cost, -np.inf, self._least(self._cost) + 1e-9)
        # The violations are settled by now, so their weight sways nothing.
        shares = np.r_[self._shares, np.ones(len(self.goals))]
        centre = np.pad(last[self._chosen], (0, len(self.goals)))
        rows, bounds = np.array(self._rows), np.array(self._bounds)
        x = least_squares(np.diag(shares), -shares * centre, rows, bounds + 1e-9)
        return np.r_[self._inputs @ x, self._outputs @ x + self._bias]

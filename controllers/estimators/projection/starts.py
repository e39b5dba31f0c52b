"""Estimators to descend from. The cost has local minima, so the design tries several."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ....plants.arrays import Array
from ...status import Status
from .candidate import ProjectedFilter
from .continuation import Continuation
from .equation import Equation, Iterate, PerturbationMap
from .estimation import WhitenedModel
from .gramians import Balancing, gramian_factor

_SWEEPS = 6


def truncations(model: WhitenedModel, order: int) -> list[ProjectedFilter]:
    """Return the stable balanced truncations of the filter, the cheapest first.

    If rounding error leaves none at this order, the next lower order stands in.
    """
    found = []
    for balancing in model.balancings:
        with suppress(np.linalg.LinAlgError):
            G, Gamma = balancing.G[:, :order], balancing.Gamma[:order]
            found.append(ProjectedFilter.projected(model, model.closed, model.gain, G, Gamma))
    found.sort(key=lambda start: max(start.excess, model.rounding))
    return found or truncations(model, order - 1)


def random_projections(model: WhitenedModel, order: int, count: int) -> Iterator[ProjectedFilter]:
    """Yield projections of the filter on random mixtures of its stronger balanced states.

    They are orthogonal where the filter's observability Gramian is I, which keeps them stable.
    """
    random = np.random.default_rng(0)
    balancing = model.balancing
    roots = np.sqrt(balancing.values)
    for _ in range(count):
        weights = balancing.values[:, None] ** random.uniform(0.5, 2)
        basis = np.linalg.qr(weights * random.standard_normal((len(roots), order))).Q
        G, Gamma = balancing.G / roots @ basis, basis.T * roots @ balancing.Gamma
        with suppress(np.linalg.LinAlgError):
            yield ProjectedFilter.projected(model, model.closed, model.gain, G, Gamma).balanced()


def projection_sweeps(model: WhitenedModel, order: int) -> Iterator[ProjectedFilter]:
    """Yield the iterates of the optimal projection equations, while the cost falls by 1 % or more.

    Each sweep solves the modified Riccati equation for Q at a fixed tau, then the Lyapunov
    equations for Qh and Ph, and takes the next tau from the leading eigenvectors of Qh Ph.
    """
    balancing, Z, excess = model.balancing, np.zeros_like(model.A), np.inf
    with suppress(np.linalg.LinAlgError):
        for _ in range(_SWEEPS):
            G, Gamma = balancing.G[:, :order], balancing.Gamma[:order]
            perturbation = PerturbationMap(model.A, G, Gamma)
            equation = Equation(model.A, model.C, model.V1, model.V2, perturbation)
            # With the last sweep's P as Z, the path starts next to its end.
            point, status = Continuation(equation, np.ones(len(Z)), 1e-3).run(Z, restarts=0)
            if status != Status.CONVERGED:
                return
            candidate = ProjectedFilter.projected(model, point.closed, point.gain, G, Gamma)
            yield candidate
            if not model.rounding < candidate.excess < 0.99 * excess:
                return
            balancing, Z, excess = (
                _next_balancing(model, point, G, Gamma),
                point.P,
                candidate.excess,
            )


def _next_balancing(model: WhitenedModel, point: Iterate, G: Array, Gamma: Array) -> Balancing:
    """Both Lyapunov equations reduce to the kept states: Gamma Qh Gamma' and G' Ph G."""
    innovations = point.gain @ np.linalg.cholesky(point.W)
    kept_Zq = gramian_factor(Gamma @ model.A @ G, Gamma @ innovations)
    kept_Zp = gramian_factor((Gamma @ point.closed @ G).T, (model.L @ G).T)
    Zq = np.hstack([model.A @ G @ kept_Zq, innovations])
    Zp = np.hstack([(Gamma @ point.closed).T @ kept_Zp, model.L.T])
    return Balancing.of(Zq, Zp)

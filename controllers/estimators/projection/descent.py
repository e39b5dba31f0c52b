"""Limited-memory BFGS on an estimator's dynamics, which polishes a design.

SciPy's takes no preconditioner, and its line search cannot back away from an unstable estimator.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ....plants.arrays import Array
from ...status import Status
from .candidate import Candidate

_MEMORY = 30
_REBALANCE_EVERY = 100

_Pair = tuple[Array, Array, float]  # a move, the change of the gradient, and their inner product


def descend(candidate: Candidate, tolerance: float, steps: int) -> tuple[Candidate, Status]:
    """Lower the cost until less than the share `tolerance` of it seems left to gain."""
    history: deque[_Pair] = deque(maxlen=_MEMORY)
    for step in range(1, steps + 1):
        if _is_stationary(candidate, tolerance):
            return candidate, Status.CONVERGED
        following = _line_search(candidate, _direction(candidate, history))
        if following is None and not history:
            return candidate, Status.STALLED
        if following is None or step % _REBALANCE_EVERY == 0:
            history.clear()
            candidate = rebalanced(following or candidate)
            continue
        move = following.dynamics - candidate.dynamics
        change = following.gradient - candidate.gradient
        if (product := float(np.vdot(move, change))) > 0:
            history.append((move, change, product))
        candidate = following
    converged = _is_stationary(candidate, tolerance)
    return candidate, Status.CONVERGED if converged else Status.ITERATION_LIMIT


def decrement(candidate: Candidate) -> float:
    """An estimate of how much lower the cost is at the nearest stationary point."""
    return float(np.vdot(candidate.gradient, candidate.preconditioner(candidate.gradient)))


def _is_stationary(candidate: Candidate, tolerance: float) -> bool:
    """No estimator beats the full filter, so one that matches it needs no gradient."""
    enough = tolerance * candidate.cost
    return candidate.excess <= enough + candidate.rounding or decrement(candidate) <= enough


def rebalanced(candidate: Candidate) -> Candidate:
    try:
        return candidate.balanced()
    except np.linalg.LinAlgError:
        return candidate


def _direction(candidate: Candidate, history: Sequence[_Pair]) -> Array:
    """The two-loop recursion, around the candidate's own preconditioner."""
    remainder, weights = candidate.gradient, []
    for move, change, product in reversed(history):
        weights.append(np.vdot(move, remainder) / product)
        remainder = remainder - weights[-1] * change
    direction = candidate.preconditioner(remainder)
    if history:
        _, change, product = history[-1]
        if (curvature := np.vdot(change, candidate.preconditioner(change))) > 0:
            direction *= product / curvature
    for (move, change, product), weight in zip(history, reversed(weights), strict=True):
        direction += move * (weight - np.vdot(change, direction) / product)
    return -direction


def _line_search(candidate: Candidate, direction: Array) -> Candidate | None:
    slope = float(np.vdot(direction, candidate.gradient))
    if not slope < 0:
        return None
    for length in 3.0 ** -np.arange(16):
        try:
            trial = candidate.moved(length * direction)
        except np.linalg.LinAlgError:
            continue
        change = trial.excess - candidate.excess
        if change <= 1e-4 * length * slope:
            return trial
        # Where rounding hides the change of cost, the slope still shows progress.
        hidden = max(change, -length * slope) <= candidate.rounding
        if hidden and np.vdot(direction, trial.gradient) <= -0.8 * slope:
            return trial
    return None

"""The control period as one linear system, which it is while its active constraints stay."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..plants.arrays import Array, ComplexArray, Mask
from ..plants.discrete import Lti
from ..plants.equilibria import NEAR_ONE
from ..plants.interchange import to_control
from ..plants.matrices import Operator, blocks, compact, dense, identity, reached, solve_shifted
from ..plants.responses import FrequencyResponse
from ..plants.system import require_dense
from .goals import Goals
from .parts import NoLinearLawError, Parts, SolveError, Target
from .period import at_rest

_SMALL = 1000  # states, up to which a law is quicker as dense matrices


@dataclass(frozen=True)
class Law:
    """s+ = S s + U w, with w = V s + W (readings, disturbances, setpoints).

    S is as sparse as the model. All else passes through the few signals w, of which the last
    `inputs` are the plant's inputs.
    """

    S: Operator
    U: Operator
    V: Array
    W: Array
    inputs: int

    @property
    def states(self) -> int:
        """The length of s."""
        return int(self.S.shape[0])

    def dense(self) -> Lti:
        """The same map to the inputs, as dense matrices."""
        C, D = self.V[-self.inputs :], self.W[-self.inputs :]
        return Lti(dense(self.S) + self.U @ self.V, self.U @ self.W, C, D)

    def from_readings(self, outputs: int) -> "Law":
        """The law without its other inputs, and if it is small, without its unused states."""
        W = self.W[:, :outputs]
        if self.states > _SMALL:
            return replace(self, W=W)
        whole, m = replace(self, W=W).dense(), self.inputs
        # Cancelled terms leave round-off, which would keep unused states alive.
        A, C = (np.where(np.abs(M) > 1e-30, M, 0.0) for M in (whole.A, whole.C))
        used = reached(A.T, np.asarray(C.any(axis=0)))
        n = int(used.sum())
        V, W = np.vstack([A[used], C])[:, used], np.vstack([whole.B[used], whole.D])
        return Law(np.zeros((n, n)), np.eye(n, n + m), V, W, m)

    def response_at(self, z: complex) -> ComplexArray:
        """The transfer matrix at one point. For many, `frequency_response` is quicker."""
        if not 0 < self.states <= _SMALL:
            return self.frequency_response()(z)
        whole = self.dense()
        return np.asarray(whole.C @ solve_shifted(complex(z), whole.A, whole.B) + whole.D)

    def frequency_response(self) -> Callable[[complex], ComplexArray]:
        """The map from a point z to the transfer matrix."""
        if self.states <= _SMALL:
            whole = self.dense()
            through_states = FrequencyResponse(whole.A, whole.B, whole.C)
            return lambda z: through_states(z) + whole.D
        # Integrators join the signals w, so that what is left of S has no pole next to z = 1.
        integrates = np.abs(self.S.diagonal() - 1) < NEAR_ONE
        picks = identity(self.states)[integrates]
        U, V = blocks([[picks.T, self.U]]), blocks([[picks], [self.V]])
        opened = FrequencyResponse(compact(self.S - picks.T @ picks), U, V)
        W = np.pad(self.W, ((picks.shape[0], 0), (0, 0)))
        return lambda z: solve_shifted(1 + 0j, opened(z), W)[-self.inputs :]


def linear_law(
    parts: Parts, goals: Goals, target_gain: Array | None, held: Mask | None = None
) -> Law:
    """The law in deviations, with the target layer's own law. Raises NoLinearLawError.

    Inputs marked `held`, and those in manual, stay where they are.
    """
    if parts.target_every > 1:
        raise NoLinearLawError("its target layer runs less often than its optimizer")
    return period_law(parts, goals, target_gain, held)


def target_law(parts: Parts, goals: Goals, target: Target | None = None) -> Array | None:
    """The target layer's gain at `target`, or else at its first solve. None without a layer."""
    if (layer := parts.target) is None or not layer.applies(goals):
        return None
    try:
        return layer.law(target or layer.solve(layer.start(), at_rest(parts, goals)))
    except SolveError as error:
        raise NoLinearLawError(f"its first solve fails. {error}".rstrip(".")) from None


def period_law(
    parts: Parts, goals: Goals, target_gain: Array | None, held: Mask | None, solves: bool = True
) -> Law:
    """The law of a period in which the target is solved for, or else kept.

    Its states are the estimator's, the optimizer's, any target that is kept, and the last inputs.
    """
    if not goals.in_service.all():
        raise NoLinearLawError("an output is out of service")
    signals = parts.design.signals
    m, loads, outputs = len(signals.u), len(signals.d), len(signals.y)
    estimator = parts.estimator.law()
    optimizer = parts.optimizer.law(goals, goals.manual if held is None else goals.manual | held)

    # Each quantity is the matrix that gives it from (states, readings, disturbances, setpoints).
    n, estimated = estimator.A.shape[0], estimator.G.shape[0]
    sizes = [len(optimizer.A), (m + outputs) * (parts.target_every > 1), m, outputs, loads, outputs]
    others = np.eye(sum(sizes), n + sum(sizes), n)
    memory, kept, previous, y, d, r = np.split(others, np.cumsum(sizes)[:-1])
    d, r = d * signals.d.field("measured")[:, None], r * goals.tracked[:, None]
    innovation = y - np.pad(dense(estimator.C), ((0, 0), (0, sum(sizes))))

    def applied(gain: Array, *given: Array) -> Array:
        """gain @ (estimate, *given), without the estimate's own square matrix."""
        on_estimate, on_given = np.hsplit(gain, [estimated])
        result: Array = on_estimate @ estimator.J @ innovation + on_given @ np.vstack(given)
        result[:, :n] += on_estimate @ estimator.G
        return result

    if target_gain is None:
        aims = np.vstack([np.zeros_like(previous), r])
    else:
        aims = applied(target_gain, previous, d, r) if solves else kept
        aims[:m] *= parts.has_target
    given = previous, d, aims, *[y] * parts.optimizer.uses_readings
    u = optimizer.C @ memory + applied(optimizer.D, *given)
    remembered = optimizer.A @ memory + applied(optimizer.B, *given)
    w = np.vstack([innovation, d, remembered, aims[: len(kept)], u])

    own = sum(sizes[:3])
    by_inputs = estimator.B[:, :m] @ identity(m, own, own - m)
    U = blocks([[estimator.K, estimator.B[:, m:], by_inputs], [None, None, identity(own)]])
    S = blocks([[estimator.A, None], [None, np.zeros((own, own))]])
    return Law(S, compact(U), w[:, : n + own], w[:, n + own :], m)


def export_law(parts: Parts, goals: Goals, target: Target | None) -> Any:
    """The linear law as a python-control system. A target that never ran is solved at rest."""
    signals = parts.design.signals
    require_dense(parts.design.system.states, "python-control", "Use a longer period.")
    try:
        solved = target if target is not None and target.optimum is not None else None
        law = linear_law(parts, goals, target_law(parts, goals, solved))
    except NoLinearLawError as error:
        raise NoLinearLawError(f"this stack has no linear law: {error}") from None
    inputs = [*signals.y.names, *signals.d.names, *(f"setpoint_{y}" for y in signals.y.names)]
    return to_control(law.dense(), parts.design.period, inputs, signals.u.names)

"""A stack as one linear system, which it is while its active constraints stay the same."""

from typing import Any

import numpy as np

from ..plants.arrays import Mask, selectors
from ..plants.discrete import Lti
from ..plants.interchange import to_control
from .goals import Goals
from .journal import Journal
from .parts import Instant, NoLinearLawError, Parts, SolveError


def linear_law(parts: Parts, goals: Goals, held: Mask | None = None) -> Lti:
    """The map from (readings, disturbances, setpoints) to the inputs, in deviations.

    Its states are the estimator's, the optimizer's, and the previous inputs. Inputs marked
    `held`, and those in manual, stay where they are. A target layer keeps the active set of its
    last solve.
    """
    if parts.target_every > 1:
        raise NoLinearLawError("its target layer runs less often than its optimizer")
    if not goals.in_service.all():
        raise NoLinearLawError("an output is out of service")
    signals = parts.design.signals
    m, loads, outputs = len(signals.u), len(signals.d), len(signals.y)
    estimator = parts.estimator.law()
    optimizer = parts.optimizer.law(goals, goals.manual if held is None else goals.manual | held)

    # Each quantity is the matrix that gives it from (states, readings, disturbances, setpoints).
    sizes = [len(estimator.A), len(optimizer.A), m, outputs, loads, outputs]
    prior, memory, previous, y, d, r = selectors(*sizes)
    d, r = d * signals.d.field("measured")[:, None], r * goals.tracked[:, None]
    state = estimator.C @ prior + estimator.D[:, :outputs] @ y
    known = np.vstack([state, previous, d])
    if parts.target is None:
        aims = np.vstack([np.zeros_like(previous), r])
    else:
        aims = parts.target.law() @ np.vstack([known, r])
    given = np.vstack([known, aims])
    u = optimizer.C @ memory + optimizer.D @ given
    following = np.vstack(
        [
            estimator.A @ prior + estimator.B @ np.vstack([y, u, d]),
            optimizer.A @ memory + optimizer.B @ given,
            u,
        ]
    )
    n = len(following)
    return Lti(following[:, :n], following[:, n:], u[:, :n], u[:, n:])


def at_rest(parts: Parts, goals: Goals) -> Instant:
    """The first period of a loop that starts at rest."""
    signals, augmented = parts.design.signals, parts.estimator.augmented
    inputs, loads = np.zeros(len(signals.u)), np.zeros(len(signals.d))
    journal = Journal(parts.design.period)
    return Instant(
        goals, journal, inputs, augmented.C @ augmented.x0, loads, None, None, augmented.x0, None
    )


def export_law(parts: Parts, goals: Goals) -> Any:
    """The linear law as a python-control system. A target that never ran is solved at rest."""
    signals = parts.design.signals
    try:
        try:
            law = linear_law(parts, goals)
        except SolveError:
            if parts.target is not None:
                parts.target.solve(at_rest(parts, goals))
            law = linear_law(parts, goals)
    except (NoLinearLawError, SolveError) as error:
        raise NoLinearLawError(f"this stack has no linear law: {error}") from None
    inputs = [*signals.y.names, *signals.d.names, *(f"setpoint_{y}" for y in signals.y.names)]
    return to_control(law, parts.design.period, inputs, signals.u.names)

"""The steady state at the nominal values, and the linear model about it."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..dynamics import ProcessError
from ..models.state_space import StateSpace
from ..settings import SettingError
from .binding import BoundEquations

_STEP = 1e-4  # of each variable's size, for differences of the fourth order
_AT_REST = 1e-9  # a derivative, as a share of the terms that make it up
_ROUNDED = 5e-4  # the error of a nominal value that is written with four digits
_ITERATIONS, _HALVINGS = 60, 25
_MOST_LISTED = 12

Residual = Callable[[Array], Array]


def sizes(values: Array, typical: Array | float = 1.0) -> Array:
    """The size of each value, or a typical one where it is as good as zero."""
    typical = np.where(typical == 0, 1.0, np.abs(typical))
    return np.where(np.abs(values) > 1e-9 * typical, np.abs(values), typical)


def jacobian(function: Residual, point: Array, scales: Array) -> Array:
    """Central differences, extrapolated. What a variable does not touch is exactly zero."""
    columns = []
    for step in np.diag(_STEP * scales):
        near = function(point + step) - function(point - step)
        far = function(point + 2 * step) - function(point - 2 * step)
        columns.append((8 * near - far) / (12 * step.sum()))
    return np.column_stack(columns)


def linearise(system: BoundEquations, x: Array) -> StateSpace:
    """The continuous model in deviations from x and the nominal drive."""
    n = len(x)
    slopes = _slopes(system, x)[0]
    D = slopes[n:, n:]
    feedthrough = {"D": D.tolist()} if D.any() else {}
    A, B, C = (part.tolist() for part in (slopes[:n, :n], slopes[:n, n:], slopes[n:, :n]))
    return StateSpace.model_validate({"A": A, "B": B, "C": C, **feedthrough})


def resting_state(system: BoundEquations) -> Array:
    """The state at which nothing changes and the outputs are nominal, or a SettingError."""
    signals, p = system.signals, system.parameters(system.signals.v.nominal)
    x, n = _nearest_rest(system), len(system.guess)
    terms, rates = _terms(system, x), system.rates(x, p)
    if np.any(np.abs(rates) > _AT_REST * terms[:n]):
        worst = int(np.argmax(np.abs(rates) / terms[:n]))
        raise SettingError(
            f"no steady state was found at the nominal inputs: {system.state_name(worst)} keeps "
            f"changing, by {rates[worst]:.3g} per unit of time. Set nominal values that balance, "
            "or give every state under initial_state."
        )
    outputs = system.outputs(x, p)
    wrong = np.abs(outputs - signals.y.nominal) > _ROUNDED * np.abs(outputs) + _AT_REST * terms[n:]
    if wrong.any():
        found = [
            f"{signals.y.names[i]} = {outputs[i]:.7g} (nominal {signals.y.nominal[i]:.7g})"
            for i in np.flatnonzero(wrong)[:_MOST_LISTED]
        ]
        raise SettingError(
            "the nominal values are not a steady state. At the nominal inputs the plant rests at "
            f"{', '.join(found)}. Make these the outputs' nominal values. To upset the plant from "
            "the start, use initial_state, or a parameters event at time 0."
        )
    return x


def _nearest_rest(system: BoundEquations) -> Array:
    """The nominal outputs choose among several steady states, and fix an integrator's level."""
    signals, p = system.signals, system.parameters(system.signals.v.nominal)
    stated = np.array(["nominal" in output.model_fields_set for output in signals.y.elements])
    n, start = len(system.guess), system.guess.copy()
    for name, output in signals.outputs.items():
        if system.names[name] in system.positions and "nominal" in output.model_fields_set:
            start[system.positions[system.names[name]]] = output.nominal
    try:
        slopes = _slopes(system, start)[0]
    except ProcessError:  # the nominal values lie where the equations do not hold
        start = system.guess
        slopes = _slopes(system, start)[0]
    terms, scales = _terms(system, start), sizes(start, system.guess)
    # A measured level that no state acts on stays where it is said to be.
    read = [system.positions.get(system.names[name], slice(0)) for name in signals.outputs]
    is_read = np.isin(np.arange(n), np.r_[tuple(read)])
    freedom = scales * (slopes[:n, :n].any(axis=1) | ~is_read)

    def unrest(x: Array) -> Array:
        return system.rates(x, p) / terms[:n]

    def unrest_and_distance(x: Array) -> Array:
        distance = (system.outputs(x, p) - signals.y.nominal) / terms[n:]
        return np.concatenate([unrest(x), distance[stated]])

    x = _descend(unrest, _descend(unrest_and_distance, start, scales, freedom), scales, freedom)
    if np.abs(unrest(x)).max() <= _AT_REST:
        return x
    other = _descend(unrest, system.guess, sizes(system.guess), sizes(system.guess))
    return other if np.abs(unrest(other)).max() <= _AT_REST else x


def _descend(residual: Residual, x: Array, scales: Array, freedom: Array) -> Array:
    """Damped Gauss-Newton. Its steps are the shortest, so what is left open does not move."""
    errors = residual(x)
    for _ in range(_ITERATIONS):
        try:
            slopes = jacobian(residual, x, sizes(x, scales)) * freedom
        except ProcessError:
            break
        step = freedom * np.linalg.lstsq(slopes, -errors, rcond=1e-11)[0]
        for trial in (x + step / 2**halvings for halvings in range(_HALVINGS)):
            with suppress(ProcessError):
                if (left := residual(trial)) @ left < 0.9999 * errors @ errors:
                    x, errors = trial, left
                    break
        else:
            break
    return x


def _slopes(system: BoundEquations, x: Array) -> tuple[Array, Array]:
    """[A B; C D] at x and the nominal drive, and the sizes of (x, v)."""
    n, drive = len(x), system.signals.v.nominal

    def both(point: Array) -> Array:
        p = system.parameters(point[n:])
        return np.concatenate([system.rates(point[:n], p), system.outputs(point[:n], p)])

    scales = np.concatenate([sizes(x, system.guess), sizes(drive)])
    return jacobian(both, np.concatenate([x, drive]), scales), scales


def _terms(system: BoundEquations, x: Array) -> Array:
    """The size of the terms that make up each derivative, then each output."""
    slopes, scales = _slopes(system, x)
    terms = np.abs(slopes) @ scales
    return np.where(terms > 0, terms, 1.0)

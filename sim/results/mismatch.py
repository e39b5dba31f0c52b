"""The step responses of the model and of the plant, for some outputs of a scenario."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...plants.arrays import Array, Indices
from ...plants.external import ExternalDynamics
from ...plants.settings import SettingError
from ...plants.system import System
from ..scenario.errors import ScenarioError
from ..scenario.scenario import Scenario

_TIME_CONSTANTS, _GROWTH, _CYCLES = 5.0, 3.0, 3.0  # how much of a mode is worth seeing
_FEWEST_STEPS, _ALWAYS_ALLOWED_STEPS = 10, 1000
_SETTLED = 0.02


@dataclass(frozen=True)
class Responses:
    """To a unit step of each source. All have the shape (outputs, sources), after any time."""

    curves: Array
    """From time 0, at each sample."""
    gains: Array
    """NaN if the system is unstable, or integrates twice."""
    ramp_rates: Array
    """For each unit of time."""


def linear_plants(scenario: Scenario) -> list[System]:
    """The plant at the start, and at the end if events change it. Empty without a linear form."""
    spec = scenario.spec
    if isinstance(spec.plant, ExternalDynamics):
        return []
    try:
        truth = scenario.truth
        later = [each for tick, each in truth.switches.items() if tick < scenario.timeline.rows]
        return [each.linearised(spec, spec.time.sample) for each in (truth.dynamics, *later[-1:])]
    except (ScenarioError, SettingError):  # it has no steady state, or its code may not run
        return []


def step_responses(scenario: Scenario, systems: list[System], outputs: Indices) -> list[Responses]:
    """Over one time, in which all settle, or one that is unstable has not yet dwarfed the rest."""
    time, unstable = scenario.spec.time, [each for each in systems if each.is_unstable]
    steps = min(map(_steps_to_see, unstable)) if unstable else max(map(_steps_to_see, systems))
    steps = min(steps, max(time.steps, _ALWAYS_ALLOWED_STEPS))
    return [_responses(system, outputs, steps, time.sample) for system in systems]


def settling_steps(curves: Array) -> int:
    """The samples after which all curves keep to the straight lines on which they end."""
    before_end = np.arange(len(curves))[::-1].reshape(-1, *[1] * (curves.ndim - 1))
    gaps = np.abs(curves - curves[-1] + before_end * (curves[-1] - curves[-2]))
    is_off = gaps > _SETTLED * gaps.max(axis=0) + 1e-9 * np.abs(curves).max(axis=0)
    last = np.flatnonzero(is_off.reshape(len(curves), -1).any(axis=1)).max(initial=0)
    return min(max(int(1.3 * last), _FEWEST_STEPS), len(curves) - 1)


def _steps_to_see(system: System) -> int:
    """Until the slowest mode has died away or swung a few times, or the fastest has grown."""
    rates = np.log(system.poles[(system.poles != 0) & (np.abs(system.poles - 1) > 1e-6)] + 0j)
    with np.errstate(divide="ignore"):
        lives = np.minimum(
            _TIME_CONSTANTS / np.abs(rates.real), 2 * np.pi * _CYCLES / np.abs(rates.imag)
        )
    steps = _GROWTH / rates.real.max() if system.is_unstable else lives.max(initial=0.0)
    return int(np.ceil(steps + max(1.3 * system.depth, 2 if system.is_unstable else _FEWEST_STEPS)))


def _responses(system: System, outputs: Indices, steps: int, sample: float) -> Responses:
    """By the transposed system, so that the cost goes with these outputs and not all sources."""
    A, B, _ = system.matrices()
    C = system.state_gain(np.eye(system.output_count)[outputs])
    curves = System(A.T, C.T, B.T).step_response(steps).transpose(0, 2, 1)
    curves = np.pad(curves, ((1, 0), (0, 0), (0, 0)))
    gains, slopes = _asymptotes(system)
    return Responses(curves, gains[outputs], slopes[outputs] / sample)


def _asymptotes(system: System) -> tuple[Array, Array]:
    """The gains of the channels that settle, and the slopes of those that ramp."""
    rest, none = system.equilibria, np.zeros((system.output_count, system.drives))
    overlap = rest.rates @ rest.levels  # singular if an integrator feeds another
    if system.is_unstable or (len(overlap) and linalg.svdvals(overlap).min() < 1e-9):
        return none + np.nan, none
    if not len(overlap):
        return system.steady_gains, none
    # The levels rest where what the integrators conserve is zero, as it was at the start.
    shown = system.level_outputs @ np.linalg.inv(overlap)
    conserved = rest.rates @ rest.settle(system.drive_effects)
    return system.steady_gains - shown @ conserved, shown @ system.ramp_rates

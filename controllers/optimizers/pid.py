"""The `pid` optimizer: single loops on the raw readings, as a control system runs them.

    u = gain (1 + 1 / (integral s) + derivative s / (filter s + 1)) e,    s = (1 - 1/z) / period

The integral action is an external reset: a lag in positive feedback, fed the applied input.

    u = reset + P + D,    reset+ = a reset + (1 - a) (u - D),    a = integral / (integral + period)

with P = gain e / a. So nothing winds up while a limit or a move limit holds the input back.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from ...plants.arrays import Array, Indices, Mask, all_true
from ...plants.discrete import Lti
from ...plants.fields import Name, NonNegative, Number, Positive
from ...plants.settings import SettingError, Settings, within
from ...plants.signals import Signals
from ..augmented import AugmentedModel
from ..design import Design
from ..goals import Goals
from ..knobs import Knob
from ..parts import Instant, Optimizer, OptimizerSettings
from ..targets.basis import listed

_FILTER = 0.1  # of the derivative time
_FURTHEST = 100.0  # times its stated value, that a setting is searched


class PidLoop(Settings):
    """Moves one input by the error of one output: its setpoint less its reading."""

    output: Name
    """The output to control. Without a setpoint, it is held at its nominal value.
    Two vectors pair element by element."""
    gain: Number
    """Units of the input for one of the output. It has the sign of the plant's gain."""
    integral: Positive | None = None
    """The integral time. Left out: no integral action."""
    derivative: NonNegative = 0.0
    """The derivative time."""
    filter: NonNegative | None = None
    """The time constant of the lag on the derivative. Left out: a tenth of the derivative time."""

    @field_validator("gain")
    @classmethod
    def _act(cls, gain: float) -> float:
        if not gain:
            raise SettingError("with a gain of 0 the loop does nothing. Leave it out.")
        return gain


class Pid(OptimizerSettings):
    """PID loops in the ideal form, with anti-windup and bumpless manual. They use no model."""

    needs_estimate: ClassVar = False

    type: Literal["pid"] = "pid"
    loops: dict[Name, PidLoop] = Field(min_length=1)
    """By input. An input without a loop stays where it is, or goes to its target if it has one."""

    def detuned(self, design: Design) -> Iterator[tuple[str, Self]]:
        if reversed_loops := self._with_the_models_signs(design):
            advice = f"Reverse the gain of {listed(list(reversed_loops))}, to the model's sign"
            yield advice, self.model_copy(update={"loops": self.loops | reversed_loops})
        for gain, slower in ((0.5, 1), (0.25, 1), (1, 4), (0.5, 4), (0.1, 4)):
            words = [f"every gain by {gain}"] * (gain != 1)
            words += [f"every integral time by {slower}"] * (slower != 1)
            loops = {
                name: loop.model_copy(
                    update={
                        "gain": gain * loop.gain,
                        "integral": loop.integral and slower * loop.integral,
                    }
                )
                for name, loop in self.loops.items()
            }
            if loops != self.loops:
                yield f"Multiply {' and '.join(words)}", self.model_copy(update={"loops": loops})

    def _with_the_models_signs(self, design: Design) -> dict[str, PidLoop]:
        """Those loops that act against the model's final response, turned round."""
        system, signals = design.system, design.signals
        ways = np.where(system.slopes != 0, system.slopes, system.steady_gains)
        return {
            name: loop.model_copy(update={"gain": -loop.gain})
            for name, loop in self.loops.items()
            if loop.gain * ways[signals.y.select(loop.output)[0], signals.u.select(name)[0]] < 0
        }

    def without_offset(self, design: Design) -> Iterator[tuple[str, Self]]:
        response = design.period * (design.system.depth + design.system.settling_samples)
        for share in () if all(loop.integral for loop in self.loops.values()) else (0.3, 1, 10):
            time = float(f"{share * response:.2g}")
            loops = {
                name: loop.model_copy(update={"integral": loop.integral or time})
                for name, loop in self.loops.items()
            }
            advice = f"Set integral to {time:g} where it is left out"
            yield advice, self.model_copy(update={"loops": loops})

    def knobs(self, design: Design, has_target: bool) -> Iterator[Knob]:
        """Each loop keeps its form: a PI gets no derivative action."""
        for name, loop in self.loops.items():
            for key, gentler in (("gain", -1), ("integral", 0), ("derivative", 0)):
                if stated := getattr(loop, key):
                    least, most = abs(stated) / _FURTHEST, abs(stated) * _FURTHEST
                    yield Knob(("loops", name, key), stated, least, most, 0.18, gentler)

    def build(self, design: Design, augmented: AugmentedModel, has_target: bool) -> "PidControl":
        with within("loops"):
            loops = _by_input(self.loops, design.signals)
        return PidControl(design, augmented.states, loops, has_target)


def _by_input(loops: dict[str, PidLoop], signals: Signals) -> dict[int, tuple[int, PidLoop]]:
    """Each input's output and loop, by position. A named element wins over its vector."""
    paired: dict[int, tuple[int, PidLoop]] = {}
    for name in sorted(loops, key=lambda name: name not in signals.inputs):
        loop, inputs = loops[name], signals.u.select(name)
        try:
            outputs = signals.y.select(loop.output)
        except SettingError as error:
            raise SettingError(error.problem, name, "output") from None
        if len(outputs) != len(inputs):
            problem = f"a loop cannot pair {len(inputs)} inputs with {len(outputs)} outputs."
            raise SettingError(f"{problem} Name single elements.", name, "output")
        if not signals.y.elements[outputs[0]].measured:
            raise SettingError("this output has no sensor. Name a measured one.", name, "output")
        paired |= {int(j): (int(i), loop) for j, i in zip(inputs, outputs, strict=True)}
    return paired


@dataclass(slots=True)
class PidState:
    """Each array has an entry for each loop, from the last period."""

    reset: Array
    derivative: Array
    filtered: Array
    """The error behind the derivative's lag."""
    readings: Array
    ages: Indices
    """The periods since each reading arrived."""
    was_closed: Mask
    is_on: Mask
    resting: Array
    """What stands in for a missing setpoint. This and `is_on` follow the goals of `revision`."""
    revision: int = -1


class PidControl(Optimizer):
    """All loops at once. One that is open holds its input, and tracks it."""

    uses_readings = True

    def __init__(
        self, design: Design, states: int, loops: dict[int, tuple[int, PidLoop]], has_target: bool
    ) -> None:
        self._signals, self._states, self._has_target = design.signals, states, has_target
        self._inputs, period = np.array(list(loops)), design.period
        self._outputs = np.array([output for output, _ in loops.values()])
        gain, integral, derivative, lag = np.array(
            [
                (loop.gain, loop.integral or np.inf, loop.derivative, _filter_of(loop))
                for _, loop in loops.values()
            ]
        ).T
        self._pole = 1 / (1 + period / integral)
        self._proportional, self._reset_share = gain / self._pole, 1 - self._pole
        self._has_derivative, self._fresh = bool(derivative.any()), np.zeros_like(self._inputs)
        self._derivative, self._share = gain * derivative / (lag + period), period / (lag + period)
        if not has_target:
            self.leaves_alone = ~np.isin(np.arange(len(design.signals.u)), self._inputs)
        between = design.signals.y.field("period", period)[self._outputs]
        self._patience = np.ceil(between / period - 1e-9)

    def start(self) -> PidState:
        count = len(self._inputs)
        zeros, closed = np.zeros(count), np.ones(count, dtype=bool)
        return PidState(zeros, zeros, zeros, zeros, self._fresh, closed, closed, zeros)

    def move(self, state: PidState, now: Instant) -> Array:
        if state.revision != now.goals.revision:
            self._follow(state, now.goals)
        was_closed, is_closed = state.was_closed, self._read(state, now)
        if now.target is None:
            errors = now.goals.reference[self._outputs] + state.resting - state.readings
        else:
            errors = now.target.outputs[self._outputs] - state.readings
        previous, proportional = now.previous[self._inputs], self._proportional * errors
        # A loop that has been open goes on from its input, with no more than its integral action.
        if not all_true(was_closed):
            state.reset = np.where(was_closed, state.reset, previous - proportional)
            state.filtered = np.where(was_closed, state.filtered, errors)
            state.derivative = state.derivative * was_closed
        state.reset = self._pole * state.reset + self._reset_share * (previous - state.derivative)
        asked, state.was_closed = state.reset + proportional, is_closed
        if self._has_derivative:
            change = errors - state.filtered
            state.derivative = self._derivative * change
            state.filtered = errors - (1 - self._share) * change
            asked += state.derivative

        inputs = (now.previous if now.target is None else now.target.inputs).copy()
        inputs[self._inputs] = (
            asked if all_true(is_closed) else np.where(is_closed, asked, previous)
        )
        return inputs

    def _follow(self, state: PidState, goals: Goals) -> None:
        nominal = np.clip(0.0, goals.output_lower, goals.output_upper)
        state.resting = np.where(goals.tracked, 0.0, nominal)[self._outputs]
        state.is_on = goals.in_service[self._outputs] & ~goals.manual[self._inputs]
        state.revision = goals.revision

    def _read(self, state: PidState, now: Instant) -> Mask:
        """Say which loops are closed. A reading serves until the next one is due."""
        readings = now.readings[self._outputs]
        if all_true(has_arrived := np.isfinite(readings)):
            state.readings, state.ages = readings, self._fresh
            return state.is_on
        state.readings = np.where(has_arrived, readings, state.readings)
        state.ages = np.where(has_arrived, 0, state.ages + 1)
        return np.asarray(state.is_on & (state.ages < self._patience))

    def law(self, goals: Goals, held: Mask) -> Lti:
        """Its states are each loop's reset before the last input is added, and filtered error."""
        m, p, count = len(held), len(self._signals.y), len(self._inputs)
        sizes = [count, count, self._states, m, len(self._signals.d), m, p, p]
        stored, filtered, _, previous, _, targets, reference, readings = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        is_closed = goals.in_service[self._outputs] & ~held[self._inputs]
        errors = (reference - readings)[self._outputs]
        a, change = self._pole[:, None], errors - filtered
        derivative = self._derivative[:, None] * change
        reset = stored + (1 - a) * previous[self._inputs]
        asked = reset + self._proportional[:, None] * errors + derivative

        u = np.where((held | (not self._has_target))[:, None], previous, targets)
        u[self._inputs] = np.where(is_closed[:, None], asked, previous[self._inputs])
        following = np.vstack(
            [a * reset - (1 - a) * derivative, filtered + self._share[:, None] * change]
        )
        # The states of an open loop, and a reset without integral action, never move.
        following[~np.concatenate([is_closed & (self._pole < 1), is_closed])] = 0.0
        return Lti(*np.hsplit(following, [2 * count]), *np.hsplit(u, [2 * count]))


def _filter_of(loop: PidLoop) -> float:
    return _FILTER * loop.derivative if loop.filter is None else loop.filter

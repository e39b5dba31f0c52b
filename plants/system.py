"""The sampled linear model that every simulation and every design asks its questions of.

Notation: n states x; the plant's drive v = (u, d), inputs then disturbances; outputs y.
All are deviations from the nominal values, in engineering units.

A model of channels has a few states for each channel, and one delay line for each source. An FIR
is taps on that line. Its matrices are sparse, so an answer costs in proportion to the channels.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .arrays import Array, ComplexArray, Indices, Mask
from .discrete import Lti, require_finite
from .equilibria import NEAR_ONE, Equilibria
from .matrices import (
    Operator,
    blocks,
    compact,
    delays,
    dense,
    eigenvalues,
    entries,
    identity,
    rescaled,
)
from .responses import DelayLines, FreeResponse, FrequencyResponse
from .settings import SettingError, Shared

MAX_STATES, MAX_DENSE_STATES, MAX_MEMORY = 100_000, 3000, 10_000
MAX_STATES_BY_SIGNALS = 20_000_000
_CHAINED = 1e-9  # the overlap of levels and rates below which one integrator feeds another


def require_room(states: float, signals: int = 1) -> None:
    """Refuse a model before it is built if it would have too many states."""
    most = min(MAX_STATES, MAX_STATES_BY_SIGNALS // signals)
    if states > most:
        among = f" with {signals} signals" * (most < MAX_STATES)
        raise SettingError(
            f"this model needs {states:.6g} states, and the limit{among} is {most}. Each sample of "
            "dead time or of an FIR is a state: lengthen the sample time, or shorten them."
        )


def require_dense(states: int, user: str, alternative: str) -> None:
    """Refuse a method that needs dense matrices to a model that is too large for them."""
    if states > MAX_DENSE_STATES:
        raise SettingError(
            f"{user} needs dense matrices, which a model may have up to {MAX_DENSE_STATES} states, "
            f"and this one has {states}. {alternative}"
        )


class System(Shared):
    """x+ = A x + B v, y = C x, from the state x0. A sampled plant has no feedthrough.

    `layout` holds numbers that two systems must share if their states are to mean the same.
    """

    def __init__(
        self,
        A: Operator,
        B: Operator,
        C: Operator,
        x0: Array | None = None,
        lines: DelayLines | None = None,
        layout: tuple[float, ...] = (),
    ) -> None:
        self._A, self._B, self._C = compact(A), compact(B), compact(C)
        self.states: int = B.shape[0]
        self.drives: int = B.shape[1]
        self.output_count: int = C.shape[0]
        self.x0 = np.zeros(self.states) if x0 is None else x0
        self.layout, self._lines = layout, lines
        self._largest: dict[int, tuple[Array, Array]] = {}

    @staticmethod
    def measured_first(system: Lti, x0: Array) -> "System":
        """y(k) is read before v(k) is applied, so D acts on v(k - 1), which becomes a state."""
        fed = np.flatnonzero(system.D.any(axis=0))
        return System(
            np.pad(system.A, (0, len(fed))),
            np.vstack([system.B, np.eye(system.B.shape[1])[fed]]),
            np.hstack([system.C, system.D[:, fed]]),
            np.pad(x0, (0, len(fed))),
        )

    @staticmethod
    def one_sample_late(system: Lti, x0: Array) -> "System":
        """Each output with feedthrough becomes a state, and shows C x(k - 1) + D v(k - 1).

        At time 0 it shows C x0.
        """
        late = np.asarray(system.D.any(axis=1))
        A = np.pad(np.vstack([system.A, system.C[late]]), ((0, 0), (0, late.sum())))
        C = np.hstack([system.C * ~late[:, None], np.eye(len(late))[:, late]])
        B = np.vstack([system.B, system.D[late]])
        return System(A, B, C, np.concatenate([x0, system.C[late] @ x0]))

    # In time. A matrix of states is taken column by column.

    def advance(self, state: Array, *drive: Array) -> Array:
        """The next state. The drive may come in pieces; without one it is zero."""
        if not drive:
            return self._A.dot(state)  # type: ignore[no-any-return]
        return self._AB.dot(np.concatenate((state, *drive)))  # type: ignore[no-any-return]

    def outputs(self, state: Array) -> Array:
        """The outputs at this state."""
        return self._C.dot(state)  # type: ignore[no-any-return]

    def step_response(self, steps: int, *, discounted: bool = False) -> Array:
        """y(1) to y(steps) after a unit step of each drive at 0: shape (steps, outputs, drives).

        `discounted` takes the growth out of an unstable model, so that it does not drown all else.
        """
        response = np.empty((steps, self.output_count, self.drives))
        for k, (_, outputs) in enumerate(self._impulse_response(steps, discounted)):
            response[k] = outputs
        return np.cumsum(response, axis=0, out=response)

    def largest_responses(self, steps: int) -> tuple[Array, Array]:
        """How far each drive's discounted unit step moves each state, and each output."""
        if steps not in self._largest:  # every controller on this model asks for the same
            self._largest[steps] = self._largest_responses(steps)
        return self._largest[steps]

    def _largest_responses(self, steps: int) -> tuple[Array, Array]:
        x, y = np.zeros((self.states, self.drives)), np.zeros((self.output_count, self.drives))
        states, outputs = np.zeros_like(x), np.zeros_like(y)
        for k, (change, shown) in enumerate(self._impulse_response(steps, discounted=True)):
            moved, change = _stored(change)
            x[moved] += change
            states[moved] = np.maximum(states[moved], np.abs(x[moved]))
            y += shown
            np.maximum(outputs, np.abs(y), out=outputs)
            if k % 8 == 7 and np.all(np.abs(change) <= 1e-14 * states[moved]):
                break  # every state has settled, to rounding
        return states, outputs

    def dead_times(self, channels: Mask) -> Array:
        """The whole samples for which each of these channels does not answer; NaN for others."""
        waits = np.full(channels.shape, np.nan)
        for k, (_, outputs) in enumerate(self._impulse_response(self.states, discounted=True)):
            waiting = np.isnan(waits) & channels
            if not waiting.any():
                break
            waits[waiting & (outputs != 0)] = k
        return waits

    def free_response(self, steps: int) -> FreeResponse:
        """The map from a state to y(1) to y(steps), with no drive."""
        return FreeResponse(self._A, self._C, self._lines, steps)

    def frequency_response(self, drives: int) -> FrequencyResponse:
        """The map from a point z to the transfer matrix of the first so many drives."""
        return FrequencyResponse(self._A, self._B[:, :drives], self._C, self._lines)

    # Facts.

    @cached_property
    def poles(self) -> ComplexArray:
        """The eigenvalues of A."""
        return eigenvalues(self._A)

    @cached_property
    def growth(self) -> float:
        """The spectral radius of A."""
        return float(np.abs(self.poles).max(initial=0.0))

    @property
    def decaying(self) -> Mask:
        """Which of the poles die away."""
        return np.asarray((np.abs(self.poles - 1) > NEAR_ONE) & (np.abs(self.poles) < 1 - 1e-9))

    @property
    def settling_samples(self) -> float:
        """The samples in which the slowest of those falls to 5 %."""
        return float(-3 / np.log(np.abs(self.poles[self.decaying]).max(initial=1e-9)))

    @property
    def is_unstable(self) -> bool:
        """Whether a mode grows exponentially. Integrators do not."""
        return bool(np.any((np.abs(self.poles) > 1 + 1e-9) & (np.abs(self.poles - 1) > NEAR_ONE)))

    @cached_property
    def equilibria(self) -> Equilibria:
        """Where the model can rest."""
        return Equilibria(self._A, self.poles)

    @cached_property
    def steady_gains(self) -> Array:
        """Where a unit of each drive takes each output, with the integrators' levels at zero."""
        return self.outputs(self.equilibria.settle(self.drive_effects))

    @cached_property
    def ramp_rates(self) -> Array:
        """How fast a unit of each drive moves each integrator."""
        return _without_round_off(self.equilibria.rates, self._B)

    @cached_property
    def level_outputs(self) -> Array:
        """How each integrator's level shows in each output."""
        return _without_round_off(self._C, self.equilibria.levels)

    @cached_property
    def slopes(self) -> Array:
        """How far a unit of each drive moves each output in a sample, once it ramps steadily.

        Where one integrator feeds another it never does, and this is an early slope.
        """
        overlap = self.equilibria.rates @ self.equilibria.levels
        if np.linalg.svd(overlap, compute_uv=False).min(initial=1.0) > _CHAINED:
            return np.asarray(self.level_outputs @ np.linalg.solve(overlap, self.ramp_rates))
        steps = self.step_response(self.depth + int(min(self.settling_samples, 1000)) + 2)
        return np.asarray((steps[-1] - steps[-2]) * (self.level_outputs @ self.ramp_rates != 0))

    @cached_property
    def depth(self) -> int:
        """The samples that a change of the drive takes to reach the farthest state."""
        steps = delays(self._A, np.asarray((self._B != 0).sum(axis=1) > 0))
        return int(steps[np.isfinite(steps)].max(initial=0.0)) + 1

    @property
    def size(self) -> int:
        """About how many numbers a design for this model keeps."""
        signals = self.drives + self.output_count
        return min(entries(self._A) + self.states * signals, self.states**2)

    @property
    def drive_effects(self) -> Array:
        """What a unit of each drive adds to the next state: shape (states, drives)."""
        return dense(self._B)

    def state_gain(self, weights: Array) -> Array:
        """The gain on the state of a gain on the outputs."""
        return np.asarray(weights @ self._C)

    def matrices(self) -> tuple[Operator, Operator, Operator]:
        """A, B and C, for joining systems. Large ones are sparse."""
        return self._A, self._B, self._C

    def dense(self) -> Lti:
        """Dense matrices, for a method that cannot do without. See `require_dense`."""
        A, B, C = map(dense, self.matrices())
        return Lti(A, B, C, np.zeros((len(C), self.drives)))

    def require_finite(self) -> None:
        """Refuse a model that overflows within one period."""
        require_finite(*self.matrices())

    # Other systems from this one.

    def every(self, steps: int) -> "System":
        """The system seen every `steps` samples, with its drive held in between."""
        if steps == 1:
            return self
        n, held = self.states, blocks([[self._A, self._B], [None, identity(self.drives)]])
        lifted = identity(n + self.drives)
        with np.errstate(over="ignore", invalid="ignore"):
            for digit in f"{steps:b}":
                lifted = compact(lifted @ lifted @ held if digit == "1" else lifted @ lifted)
        return System(lifted[:n, :n], lifted[:n, n:], self._C, self.x0)

    def driven_by(self, effects: Array) -> "System":
        """The same system with other drives, each given by what it adds to the next state."""
        return System(self._A, effects, self._C)

    def scaled(self, states: Array, outputs: Array) -> "System":
        """The same system, with the states and the outputs in these units."""
        A, C = rescaled(self._A, 1 / states, states), rescaled(self._C, 1 / outputs, states)
        return System(A, rescaled(self._B, 1 / states, np.ones(self.drives)), C, self.x0 / states)

    def with_constants(self, on_states: Array, on_outputs: Array) -> "System":
        """Append constant states p: x+ = A x + B v + on_states p, y = C x + on_outputs p."""
        count = on_states.shape[1]
        return System(
            blocks([[self._A, on_states], [None, identity(count)]]),
            blocks([[self._B], [np.zeros((count, self.drives))]]),
            blocks([[self._C, on_outputs]]),
            np.pad(self.x0, (0, count)),
        )

    def with_late_outputs(self, lags: Indices) -> "System":
        """Append a delay line for each output that is so many samples late, newest value first."""
        extra, late = int(lags.sum()), np.flatnonzero(lags)
        if not extra:
            return self
        ends = np.cumsum(lags)[late] - 1
        heads, ones = ends + 1 - lags[late], np.ones(len(late))
        inner = np.setdiff1d(np.arange(extra), heads)
        shift = sparse.csr_array((np.ones(len(inner)), (inner, inner - 1)), (extra, extra))
        entering = sparse.csr_array((ones, (heads, late)), (extra, len(lags)))
        leaving = sparse.csr_array((ones, (late, ends)), (len(lags), extra))
        return System(
            blocks([[self._A, None], [entering @ sparse.csr_array(self._C), shift]]),
            blocks([[self._B], [np.zeros((extra, self.drives))]]),
            blocks([[self._C * (lags == 0)[:, None], leaving]]),
            np.pad(self.x0, (0, extra)),
        )

    def after(self, first: Lti) -> "System":
        """The series connection, with the drive passing through `first`."""
        A = blocks([[first.A, None], [self._B @ first.C, self._A]])
        B = blocks([[first.B], [self._B @ first.D]])
        C = blocks([[np.zeros((self.output_count, len(first.A))), self._C]])
        return System(A, B, C, np.pad(self.x0, (len(first.A), 0)), layout=self.layout)

    def then(self, last: Lti) -> "System":
        """The series connection, with the outputs passing through `last`."""
        A = blocks([[self._A, None], [last.B @ self._C, last.A]])
        B = blocks([[self._B], [np.zeros((len(last.A), self.drives))]])
        C = blocks([[last.D @ self._C, last.C]])
        return System(A, B, C, np.pad(self.x0, (0, len(last.A))), layout=self.layout)

    @cached_property
    def _AB(self) -> Operator:
        return blocks([[self._A, self._B]])

    def _impulse_response(self, steps: int, discounted: bool) -> Iterator[tuple[Operator, Array]]:
        """The states and the outputs, with a column for each drive."""
        A, x, C = self.matrices()
        A = A / max(self.growth, 1.0) if discounted else A
        if sparse.issparse(x):  # by columns, a product visits only the states that a drive stirs
            A, x, C = map(sparse.csc_array, (A, x, C))
        for k in range(steps):
            x = A @ x if k else x
            yield x, dense(C @ x)


def _without_round_off(left: Operator, right: Operator) -> Array:
    """The product, with exact zeros where its terms cancel. An LP would exploit what is left."""
    product = left @ right
    return np.where(np.abs(product) <= 1e-12 * (abs(left) @ abs(right)), 0.0, product)


def _stored(matrix: Operator) -> tuple[Operator, Array]:
    """Where a matrix keeps entries, as an index, and their values."""
    if not sparse.issparse(matrix):
        return ..., matrix
    matrix = matrix.tocoo()
    return matrix.coords, matrix.data

"""The members of a state-space model: V is the change of the sampled [[A, B], [C, 0]].

So the cut reads the states and the inputs, and writes to the next states and the outputs. Sampling
makes V a curved function of the parameters. About the middle of a box it is a direction for each
parameter, and a remainder that is bounded entry by entry.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import Array, ComplexArray, Indices
from ..discrete import Lti, balanced
from ..matrices import reached
from ..responses import FrequencyResponse
from ..settings import SettingError
from .base import Directions, Enclosure, Members, Ports

_MOST_CURVED_STATES = 200
_NEGLIGIBLE = 1e-4  # a weaker direction is left to the remainder


class MatrixMembers(Members):
    """`sampled` gives a member at the period, with the inputs as its only drives.

    `stated` gives it as matrices that are linear in the values: continuous ones if the period is a
    `time`, and those of one step if it is a number of `steps`.
    """

    def __init__(
        self,
        names: list[str],
        stated: Callable[[Mapping[str, float]], Lti],
        sampled: Callable[[Mapping[str, float]], Lti],
        *,
        time: float | None = None,
        steps: int = 1,
    ) -> None:
        self._sampled, self._time, self._steps = sampled, time, steps
        self._model, own = sampled({}), stated({})
        n, (N, m), p = len(own.A), self._model.B.shape, len(own.C)
        changes = {name: _joined(stated({name: 1.0})) - _joined(own) for name in names}
        self.names = [name for name, change in changes.items() if change.any()]
        self._changes = np.array([changes[name] for name in self.names]).reshape(-1, n + p, n + m)
        self.least, self.most = np.outer([-np.inf, np.inf], np.ones(len(self.names)))
        held = np.eye(m, n + m, n) * (time is None)
        self._X, self._n = np.vstack([np.hstack([own.A, own.B]), held]), n

        # Within a period a change spreads to all that it reaches, and it may meet itself.
        moved = np.asarray(self._changes.any(axis=0))
        self.is_linear = True
        if time is not None or steps > 1:
            links = (self._X != 0) | np.pad(moved[:n], ((0, m), (0, 0)))
            rows = reached(links, np.pad(moved[:n].any(axis=1), (0, m)))
            self.is_linear = not np.any(rows & moved[:n].any(axis=0))
            moved[:n] = rows[:n, None] & reached(links.T, np.asarray(moved[:n].any(axis=0)))
        if not self.is_linear and n > _MOST_CURVED_STATES:
            raise SettingError(
                f"parameters in A can be judged up to {_MOST_CURVED_STATES} states, and this "
                f"model has {n}. Reduce the model, or state a weighted block instead."
            )
        self._kept = np.ix_(moved.any(axis=1), moved.any(axis=0))
        self._moved = moved[self._kept]
        self.shape = len(self._moved), self._moved.shape[1]
        # The sampled model may have further states, which hold its feedthrough.
        self._rows = np.r_[:n, N : N + p][moved.any(axis=1)]
        self._columns = np.r_[:n, N : N + m][moved.any(axis=0)]

    def ports(self, z: complex) -> Ports:
        (w, q), response = self.shape, self._opened(z) + self._direct
        return Ports(response[:q, :w], response[:q, w:], response[q:, :w])

    def change(self, values: Array, z: ComplexArray) -> ComplexArray:
        return np.broadcast_to(self._change(values) + 0j, (len(z), *self.shape))

    def slopes(self, values: Array, z: complex, weights: ComplexArray) -> ComplexArray:
        return np.asarray((self._expansion(values, 0 * values).slopes * weights).sum(axis=(1, 2)))

    def directions(self, z: ComplexArray) -> Directions:
        return _at_each(z, *self._exact_directions)

    def enclose(self, low: Array, high: Array) -> Callable[[ComplexArray], Enclosure]:
        middle, half = (low + high) / 2, (high - low) / 2
        expansion = self._expansion(middle, half)
        factors = self._exact_directions if self.is_linear else self._factors(expansion.slopes)
        left, right, owners = factors
        rest = expansion.rest.copy()
        for k, slope in enumerate(expansion.slopes):
            rest += half[k] * np.abs(slope - left[:, owners == k] @ right[owners == k])
        centre = expansion.centre - left * middle[owners] @ right
        points = (centre[..., None] + rest[..., None] * [-1, 1])[self._moved] + 0j
        (writes, reads), ones = np.nonzero(self._moved), np.ones(len(points))

        def enclosure(z: ComplexArray) -> Enclosure:
            own = (np.tile(M, (len(z),) + (1,) * M.ndim) for M in (points, 0 * ones, ones + 0j))
            return Enclosure(_at_each(z, *factors), writes, reads, *own)

        return enclosure

    def _change(self, values: Array) -> Array:
        member = self._sampled(dict(zip(self.names, values.tolist(), strict=True)))
        change = _joined(member) - _joined(self._model)
        return np.asarray(change[np.ix_(self._rows, self._columns)])

    def _expansion(self, middle: Array, half: Array) -> "_Expansion":
        """Of V, for values within `half` of `middle`."""
        n, slopes = self._n, self._changes.copy()
        rest = np.zeros(slopes.shape[1:])
        if self.is_linear:
            return _Expansion(self._change(middle), self._exact_slopes, rest[self._kept], half)
        changes = np.pad(slopes[:, :n], ((0, 0), (0, len(self._X) - n), (0, 0)))
        X = _Expansion(self._X + np.tensordot(middle, changes, 1), changes, 0 * self._X, half)
        X = X.power(self._steps) if self._time is None else X.exponential(self._time, n)
        slopes[:, :n], rest[:n] = X.slopes[:, :n], X.rest[:n]
        rows, columns = self._kept
        return _Expansion(self._change(middle), slopes[:, rows, columns], rest[rows, columns], half)

    @cached_property
    def _exact_slopes(self) -> Array:
        return np.array([self._change(values) for values in np.eye(len(self.names))])

    @cached_property
    def _exact_directions(self) -> tuple[Array, Array, Indices]:
        parts = []
        for slope in self._exact_slopes:
            rows = _sizes(slope, axis=1)
            columns = _sizes(slope / rows[:, None], axis=0)
            rank = np.linalg.matrix_rank(slope / np.outer(rows, columns), rtol=1e-12)
            parts.append(_split(slope, rows, columns, max(int(rank), 1)))
        return _side_by_side(parts)

    def _factors(self, slopes: Array) -> tuple[Array, Array, Indices]:
        pairs = zip(slopes, self._ranks, strict=True)
        return _side_by_side([_split(slope, *self._units, rank) for slope, rank in pairs])

    @cached_property
    def _ranks(self) -> list[int]:
        zeros = np.zeros(len(self.names))
        slopes = self._expansion(zeros, zeros).slopes / np.outer(*self._units)
        return [max(int(np.linalg.matrix_rank(slope, rtol=_NEGLIGIBLE)), 1) for slope in slopes]

    @cached_property
    def _units(self) -> tuple[Array, Array]:
        """Sizes for the rows and the columns of V that leave the signals' units out."""
        model = self._model
        states = balanced(model.A)[1]
        inputs, outputs = _sizes(model.B / states[:, None], 0), _sizes(model.C * states, 1)
        return np.r_[states, outputs][self._rows], np.r_[1 / states, inputs][self._columns]

    @cached_property
    def _opened(self) -> FrequencyResponse:
        """From (w, u) to (s, y), through the states."""
        model, states = self._model, np.arange(len(self._model.A))
        pushes, reads = states[:, None] == self._rows, self._columns[:, None] == states
        return FrequencyResponse(model.A, np.hstack([pushes, model.B]), np.vstack([reads, model.C]))

    @cached_property
    def _direct(self) -> Array:
        (N, m), p, (w, q) = self._model.B.shape, len(self._model.C), self.shape
        direct = np.zeros((q + p, w + m))
        direct[:q, w:] = self._columns[:, None] == N + np.arange(m)
        direct[q:, :w] = N + np.arange(p)[:, None] == self._rows
        return direct


@dataclass(frozen=True)
class _Expansion:
    """Matrices within `rest`, entry by entry, of centre + sum(t_k slopes[k]), for |t| <= half."""

    centre: Array
    slopes: Array
    rest: Array
    half: Array

    @property
    def spread(self) -> Array:
        return np.asarray(np.tensordot(self.half, np.abs(self.slopes), 1) + self.rest)

    def __matmul__(self, other: "_Expansion") -> "_Expansion":
        rest = np.abs(self.centre) @ other.rest + self.rest @ np.abs(other.centre)
        slopes = self.centre @ other.slopes + self.slopes @ other.centre
        rest += self.spread @ other.spread
        return _Expansion(self.centre @ other.centre, slopes, rest, self.half)

    def power(self, count: int) -> "_Expansion":
        result = self
        for digit in f"{count:b}"[1:]:
            result = result @ result @ self if digit == "1" else result @ result
        return result

    def exponential(self, time: float, states: int) -> "_Expansion":
        """Over a short time, absolute values bound Taylor's remainder. Squaring does the rest."""
        sizes = np.abs(self.centre) + self.spread
        rate = balanced(sizes[:states, :states])[0].sum(axis=1).max()
        count = 2 ** int(np.ceil(np.log2(max(16 * rate * time, 1.0))))
        X, n, short = self.centre * time / count, len(sizes), time / count
        slopes = [linalg.expm_frechet(X, E * short, compute_expm=False) for E in self.slopes]
        # The corner of this exponential is half the second derivative along `spread`.
        chain = np.kron(np.eye(3), sizes) + np.kron(np.eye(3, k=1), self.spread)
        rest = np.abs(linalg.expm(chain * short)[:n, -n:])
        return _Expansion(linalg.expm(X), np.array(slopes), rest, self.half).power(count)


def _joined(system: Lti) -> Array:
    return np.block([[system.A, system.B], [system.C, 0 * system.D]])


def _sizes(M: Array, axis: int) -> Array:
    sizes = np.abs(M).max(axis=axis, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)


def _split(slope: Array, rows: Array, columns: Array, rank: int) -> tuple[Array, Array]:
    U, values, Vh = np.linalg.svd(slope / np.outer(rows, columns), full_matrices=False)
    return rows[:, None] * U[:, :rank] * values[:rank], Vh[:rank] * columns


def _side_by_side(parts: list[tuple[Array, Array]]) -> tuple[Array, Array, Indices]:
    lefts, rights = zip(*parts, strict=True)
    owners = np.repeat(np.arange(len(parts)), list(map(len, rights)))
    return np.hstack(lefts), np.vstack(rights), owners


def _at_each(z: ComplexArray, left: Array, right: Array, owners: Indices) -> Directions:
    tiled = (np.broadcast_to(M + 0j, (len(z), *M.shape)) for M in (left, right))
    return Directions(next(tiled), next(tiled), owners)

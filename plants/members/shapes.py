"""The sampled frequency responses of many channels at once, each at a gain of 1.

There are K channels. Each is taken at P sets of its lags and at D rising dead times.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import linalg

from ..arrays import Array, ComplexArray
from ..discrete import Lti, balanced
from ..realisation import Path

Responses = Callable[[ComplexArray], tuple[ComplexArray, Array]]
"""From z to the responses (F, K, P, D), and a bound (F, K) on how far a response strays from the
straight line between two neighbouring dead times that have no whole period between them."""

Shapes = Callable[[Array, Array], Responses]
"""From the lags (K, P, any) and the dead times (K, D)."""

_TERMS = 10


def fixed_shapes(paths: Sequence[Path]) -> Shapes:
    """Those of FIR channels, which have no lags or dead times. A path with a state is a ramp."""
    ramps = np.array([len(path.A) > 0 for path in paths])
    rows = [path.drives[0] if len(path.A) else np.append(0.0, path.taps) for path in paths]
    length = max(map(len, rows), default=0)
    taps = np.array([np.pad(row, (0, length - len(row))) for row in rows])

    def responses(z: ComplexArray) -> tuple[ComplexArray, Array]:
        values = z[:, None] ** -np.arange(length) @ taps.T / np.where(ramps, z[:, None] - 1, 1)
        return values[..., None, None], np.zeros(values.shape)

    return lambda lags, delays: responses


def continuous_shapes(channels: Sequence[Callable[[Array], Lti]], period: float) -> Shapes:
    """Those of continuous channels behind a hold. Each is given as a function of its lags."""
    return partial(_Sampled, channels, period)


class _Sampled:
    """With Gamma(t) the state t after a unit step, a dead time of (whole + f) periods T gives

    z^-whole C (z - exp(A T))^-1 (Gamma(T) / z + (1 - 1 / z) Gamma((1 - f) T)).
    """

    def __init__(
        self, channels: Sequence[Callable[[Array], Lti]], period: float, lags: Array, delays: Array
    ) -> None:
        systems = [[at(own) for own in sets] for at, sets in zip(channels, lags, strict=True)]
        A, B, self._C, self._D = _stacked(systems)
        ratios = delays / period
        self._whole = np.floor(ratios + 1e-9)
        fractions = np.where(ratios - self._whole > 1e-9, ratios - self._whole, 0.0)
        self._taps = np.maximum(self._whole + (fractions > 0), 1)

        times = period * np.pad(1 - fractions, ((0, 0), (0, 1)), constant_values=1.0)
        growth, steps = _held(A[:, :, None], B[:, :, None], times[:, None])
        self._growth, self._steps = growth[:, :, -1], steps[..., 0]

        # Gamma' where each piece starts, which is at its longer dead time. From there on, the
        # system of absolute values bounds the integrals of |Gamma'| and of |Gamma''|.
        is_inside = (fractions[:, 1:] > 0)[:, None, :, None, None]
        rates = B[:, :, None] + is_inside * growth[:, :, 1:-1] @ B[:, :, None]
        sizes = np.abs(np.concatenate([rates, A[:, :, None] @ rates], axis=-1))
        widths = np.diff(delays).max(axis=1, initial=0.0)[:, None]
        majorant = np.where(np.eye(A.shape[-1], dtype=bool), A.real, np.abs(A))
        sums = _held(majorant, sizes.max(axis=2, initial=0.0), widths)[1].real
        self._strays = np.minimum(sums[..., 0], widths[..., None] / 4 * sums[..., 1])

    def __call__(self, z: ComplexArray) -> tuple[ComplexArray, Array]:
        points = z[:, None, None]
        seen = np.zeros((len(z), *self._C.shape), dtype=complex)  # C (z - exp(A T))^-1
        for i in reversed(range(seen.shape[-1])):
            later = (seen[..., i + 1 :] * self._growth[..., i + 1 :, i]).sum(axis=-1)
            seen[..., i] = (self._C[..., i] + later) / (points - 1 - self._growth[..., i, i])
        steps = np.moveaxis(np.moveaxis(seen, 0, 2) @ self._steps.swapaxes(-1, -2), 2, 0)
        back, turn = 1 / points[..., None], -np.log(points)
        values = steps[..., -1:] * back + (1 - back) * steps[..., :-1]
        values *= np.exp(turn * self._whole)[:, :, None]
        if self._D.any():
            values += self._D[..., None] * np.exp(turn * self._taps)[:, :, None]
        strays = (np.abs(seen) * self._strays).sum(axis=-1).max(axis=-1)
        return values, np.abs(1 - 1 / z)[:, None] * strays


def _stacked(systems: list[list[Lti]]) -> tuple[ComplexArray, ComplexArray, ComplexArray, Array]:
    """The matrices, padded to one order, and with each A lower triangular."""
    shape, n = (len(systems), len(systems[0])), max(1, *(len(own[0].A) for own in systems))
    A, B, C = (np.zeros((*shape, *size), dtype=complex) for size in ((n, n), (n, 1), (n,)))
    A[:], D, above = -np.eye(n), np.zeros(shape), ~np.tri(n, dtype=bool)
    for k, p in np.ndindex(*shape):
        system = systems[k][p]
        order, a, b, c = len(system.A), system.A, system.B, system.C[0]
        if a[above[:order, :order]].any():
            a, scale = balanced(a)
            upper, Z = linalg.schur(a.T, output="complex")
            a, b, c = upper.T, Z.T @ (b / scale[:, None]), c * scale @ Z.conj()
        A[k, p, :order, :order], B[k, p, :order], C[k, p, :order] = a, b, c
        D[k, p] = system.D[0, 0]
    return A, B, C, D


def _held(A: ComplexArray, B: ComplexArray, times: Array) -> tuple[ComplexArray, ComplexArray]:
    """exp(A t) - I and the integral of exp(A t) B, for stacks. SciPy would take them one by one.

    It is Taylor's series and squaring. Leaving out I keeps slow poles accurate beside fast ones.
    """
    is_real = not (A.imag.any() or B.imag.any())
    X, Y = ((M.real if is_real else M) * times[..., None, None] for M in (A, B))
    halvings = int(np.ceil(np.log2(max(8 * np.abs(X).sum(axis=-1).max(), 1.0))))
    X, Y, one = X / 2.0**halvings, Y / 2.0**halvings, np.eye(A.shape[-1])
    series = one + X / _TERMS
    for k in range(_TERMS - 1, 1, -1):
        series = one + X @ series / k
    growth, steps = X @ series, series @ Y
    for _ in range(halvings):
        growth, steps = 2 * growth + growth @ growth, 2 * steps + growth @ steps
    return np.asarray(growth), np.asarray(steps)

"""D,G scalings for large problems, by L-BFGS on a smoothed largest eigenvalue.

A step costs one eigendecomposition however many unknowns there are, whereas the Newton system of
a repeated block of order n has n^4 entries.
"""

import numpy as np

from ...plants.arrays import Array, ComplexArray
from .scalings import Scalings, as_factors, inverse
from .structure import Structure, adjoint

_ROUND_STEPS = 150


def descend(
    Ms: ComplexArray, start: Scalings, tolerance: float, target: float
) -> tuple[Scalings, bool]:
    """Improve `start` in rounds of ever less smoothing.

    Returns the best scalings met, and whether they reached `target` or stopped improving.
    """
    from scipy.optimize import minimize

    best, bound = start, start.bound(Ms)
    smoothing, settled = 1e-2, False
    while bound > target and smoothing >= tolerance / 2:
        # Each round works around the best scalings so far, where the problem is well conditioned.
        chart = _Chart(best.apply(Ms) / bound, best.for_multiple(1 / bound), smoothing)
        chart.target = (target / bound) ** 2
        options = {"maxfun": _ROUND_STEPS, "ftol": smoothing * 1e-3, "gtol": 1e-9}
        try:
            result = minimize(chart, chart.origin, jac=True, method="L-BFGS-B", options=options)
            settled = result.status != 1
        except _Reached:
            settled = True
        best = chart.best.for_multiple(bound).after(best)
        bound *= float(np.sqrt(max(chart.least, 0.0)))
        smoothing /= 10
    return best, settled or bound <= target


class _Reached(Exception):
    """Ends the minimisation from inside, at the target."""


class _Chart:
    """The smoothed bound as a function of x, which holds log d or D - I, and the change of G."""

    def __init__(self, Ms: ComplexArray, around: Scalings, smoothing: float) -> None:
        self.Ms, self.G, self.smoothing = Ms, around.G, smoothing
        self.structure: Structure = around.structure
        blocks = self.structure.blocks
        self.best = Scalings(self.structure, Scalings.identity(self.structure).D, around.G)
        self.least, self.target = 1.0, 0.0
        sizes = [
            2 * blocks[i].p ** 2 * (1 + self.structure.is_real[i]) for i in self.structure.repeated
        ]
        self.cuts = np.cumsum([len(blocks), len(blocks), *sizes])
        self.origin = np.zeros(self.cuts[-1])

    def __call__(self, x: Array) -> tuple[float, Array]:
        scalings = self._scalings(x)
        N = scalings.apply(self.Ms)
        values, V = np.linalg.eigh(scalings.form(N))
        top = float(values.max())
        if top < self.least:
            self.best, self.least = scalings, top
        if top <= self.target:
            raise _Reached
        weights = np.exp(((values - top) / self.smoothing).clip(-100))
        total = weights.sum()
        count = int((weights > 1e-12).sum(axis=1).max())
        W = V[..., -count:] * np.sqrt(weights[:, None, -count:] / total)
        return top + self.smoothing * np.log(total), self._gradient(scalings, N, W)

    def _scalings(self, x: Array) -> Scalings:
        s = self.structure
        log_d, g, *matrices, _ = np.split(x, self.cuts)
        D = as_factors(np.exp(log_d.clip(-20, 20)))
        G = [old + change for old, change in zip(self.G, g * s.is_real, strict=True)]
        for i, part in zip(s.repeated, matrices, strict=True):
            n = s.blocks[i].p
            changes = part.copy().view(complex).reshape(-1, n, n)
            D[i] = np.eye(n) + changes[0]
            G[i] = self.G[i] + ((changes[1] + adjoint(changes[1])) / 2 if s.is_real[i] else 0)
        return Scalings(s, D, G)

    def _gradient(self, scalings: Scalings, N: ComplexArray, W: ComplexArray) -> Array:
        """Return the gradient of trace(W' form W), with W held."""
        s, count = self.structure, len(self.structure.blocks)
        out = N @ W
        G = scalings.times_G(np.eye(s.q, dtype=complex)) if s.has_real else None
        pull = out if G is None else out - 1j * adjoint(G) @ W  # d form = 2 Re <pull, dN W>
        back = adjoint(N) @ pull
        W, out, pull, back = (np.hstack(list(part)) for part in (W, out, pull, back))
        by_log_d = np.bincount(s.row_owner, (pull.conj() * out).real.sum(axis=1), count)
        by_log_d -= np.bincount(s.column_owner, (back.conj() * W).real.sum(axis=1), count)
        twist = (W[s.scalar_columns].conj() * out[s.scalar_rows]).imag.sum(axis=1)
        by_g = -np.bincount(s.scalar_owner, twist, count) * s.is_real
        parts = [by_log_d, by_g.astype(float)]
        for i in s.repeated:
            rows, columns = s.rows[i], s.columns[i]
            parts[0][i] = parts[1][i] = 0
            by_D = pull[rows] @ adjoint(out[rows]) - back[columns] @ adjoint(W[columns])
            parts.append((by_D @ adjoint(inverse(scalings.D[i]))).view(float).ravel())
            if s.is_real[i]:
                half = 0.5j * out[rows] @ adjoint(W[columns])
                parts.append(np.ascontiguousarray(half + adjoint(half)).view(float).ravel())
        return 2 * np.concatenate(parts)

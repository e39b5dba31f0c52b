"""The global part of the search: one channel's every dead time, over a ladder of lags."""

import math

import numpy as np
from scipy import fft

from ..arrays import Array
from .regression import Regression, whitener
from .terms import UnitChannel, make_term

_MAX_BINS = 8192


class Scanner:
    """Scores candidates by cross-correlation, on readings gathered into evenly spaced bins."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression
        self._width = max(1.0, regression.duration / _MAX_BINS)
        self._bins = np.rint(regression.time / self._width).astype(np.intp)
        count = int(self._bins[-1]) + 1
        self._length = fft.next_fast_len(count + int(max(regression.max_delays) / self._width) + 1)
        rungs = math.ceil(math.log(regression.duration / self._width, 2.2)) + 2
        self.ladder: list[float] = np.geomspace(
            self._width / 2, regression.duration, rungs
        ).tolist()
        shapes = [((lag,), False) for lag in self.ladder]
        self._shapes: list[tuple[tuple[float, ...], bool]] = [*shapes, ((), True)]
        grid = np.arange(count, dtype=np.float64) * self._width
        counts = self._spectra(np.ones((1, len(self._bins))))
        self._responses, self._energies = [], []
        for source in range(len(regression.inputs)):
            terms = [make_term(source, 0, *shape) for shape in self._shapes]
            responses = np.array([regression.response(term, grid) for term in terms])
            self._responses.append(fft.rfft(responses, self._length).conj())
            squares = fft.rfft(responses**2, self._length).conj()
            self._energies.append(self._by_delay(squares * counts, source))

    def candidates(
        self, source: int, others: Array, count: int, longest: float = math.inf
    ) -> list[UnitChannel]:
        """The best unlike terms for an input, when the rows of `others` are fitted alongside."""
        basis = whitener(others) @ others
        unexplained = self._regression.readings - (basis @ self._regression.readings) @ basis
        spectra = self._spectra(np.vstack([unexplained, basis]))
        scores = np.empty_like(self._energies[source])
        for shape, energy in enumerate(self._energies[source]):
            products = self._by_delay(spectra * self._responses[source][shape], source)
            new_energy = np.maximum(energy - (products[1:] ** 2).sum(axis=0), 0)
            scores[shape] = products[0] ** 2 / (new_energy + 1e-9 * energy.max() + 1e-100)
        scores *= np.linspace(1, 0.98, scores.shape[1])  # in a near tie, the shorter dead time
        delays = np.arange(scores.shape[1]) * self._width
        scores[:, delays > longest] = -1
        found: list[UnitChannel] = []
        while len(found) < count and scores.max() >= 0:
            row, column = np.unravel_index(scores.argmax(), scores.shape)
            lags, integrator = self._shapes[row]
            found.append(make_term(source, float(delays[column]), lags, integrator))
            radius = min(sum(lags) or math.inf, self._regression.duration / 20) + 2 * self._width
            scores[:, np.abs(delays - delays[column]) <= radius] = -1
        return found

    def _spectra(self, rows: Array) -> Array:
        spectra: Array = fft.rfft([np.bincount(self._bins, row) for row in rows], self._length)
        return spectra

    def _by_delay(self, spectra: Array, source: int) -> Array:
        shifts = int(self._regression.max_delays[source] / self._width) + 1
        correlations: Array = fft.irfft(spectra, self._length)[:, :shifts]
        return correlations

"""Seeded noise. Each signal has a stream of its own, which other signals leave alone."""

import hashlib
from functools import lru_cache

import numpy as np

from .arrays import Array
from .signals import Signals


def noise_stream(seed: int, name: str) -> np.random.Generator:
    """It follows from the seed and the signal's name."""
    return np.random.default_rng(_entropy(seed, name))


@lru_cache(maxsize=1024)
def _entropy(seed: int, name: str) -> np.random.SeedSequence:
    """Kept, since every controller meets the same noise."""
    return np.random.SeedSequence([seed, *hashlib.sha256(name.encode()).digest()])


def random_loads(signals: Signals, sample: float, seed: int, rows: int) -> Array:
    """The random part of each disturbance, with a row for each sample. It starts at 0.

    It is white noise through a lag of `noise_time`, sampled exactly.
    """
    from scipy.signal import lfilter

    loads = np.zeros((rows, len(signals.d)))
    for j, (name, signal) in enumerate(zip(signals.d.names, signals.d.elements, strict=True)):
        if signal.noise:
            pole = np.exp(-sample / signal.noise_time) if signal.noise_time else 0.0
            steps = noise_stream(seed, name).normal(0, signal.noise, rows - 1)
            loads[1:, j] = lfilter([np.sqrt(1 - pole**2)], [1, -pole], steps)
    return loads

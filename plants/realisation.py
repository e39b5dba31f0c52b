"""Build a discrete system from single channels, without losing a gain or moving a pole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .discrete import Discrete, Lti, hold, require_finite, require_room
from .minimal import ON_THE_CIRCLE, without_hidden_modes
from .settings import SettingError


@dataclass(frozen=True)
class Path:
    """One channel in discrete time: x+ = A x + sum of drives, y = c x + sum of taps.

    `drives[age]` and `taps[age]` multiply the source's value of `age` samples ago.
    """

    A: Array
    c: Array
    drives: dict[int, Array]
    taps: dict[int, float]

    @staticmethod
    def of_taps(taps: dict[int, float]) -> "Path":
        """A channel with no dynamics but the memory of its source."""
        return Path(np.zeros((0, 0)), np.zeros(0), {}, taps)

    @property
    def memory(self) -> int:
        """How many past values of its source the channel needs."""
        return max([0, *self.drives, *self.taps])


def sample_path(system: Lti, delay: float, period: float) -> Path:
    """Sample a continuous single channel exactly, whatever fraction of a period its delay is."""
    ratio = delay / period
    if ratio < -1e-9:
        raise SettingError(f"the dead time {delay:g} is negative.")
    require_room(ratio)
    whole = math.floor(ratio + 1e-9)
    fraction = ratio - whole if ratio - whole > 1e-9 else 0.0
    # A jump is seen at the first sample from its arrival on, and never at the one that made it.
    taps = {max(whole + (fraction > 0), 1): float(system.D[0, 0])} if system.D.any() else {}
    if len(system.A) == 0:
        return Path.of_taps(taps)
    A, newer = hold(system.A, system.B, (1 - fraction) * period)
    drives = {whole: newer[:, 0]}
    require_finite(A)
    if fraction:
        # The older value acts for the first part of the period, and the newer one for the rest.
        first, older = hold(system.A, system.B, fraction * period)
        require_finite(first)
        drives[whole + 1] = A @ older[:, 0]
        A = A @ first
    return Path(A, system.C[0], drives, taps)


def assemble(paths: Sequence[tuple[int, int, Path]], outputs: int, sources: int) -> Discrete:
    """Join (output, source, path) triples. The channels of one source share its past values."""
    memory = np.zeros(sources, dtype=int)
    for _, source, path in paths:
        memory[source] = max(memory[source], path.memory)
    own = sum(len(path.A) for _, _, path in paths)
    n = own + int(memory.sum())
    require_room(n)

    # columns[source][age] is where that value stands in (x, v).
    starts = own + np.cumsum(memory) - memory
    columns = [[n + j, *range(starts[j], starts[j] + memory[j])] for j in range(sources)]
    AB, C = np.zeros((n, n + sources)), np.zeros((outputs, n))
    for ages in columns:
        AB[ages[1:], ages[:-1]] = 1.0
    first = 0
    for output, source, path in paths:
        states = slice(first, first + len(path.A))
        first = states.stop
        AB[states, states] = path.A
        C[output, states] = path.c
        for age, drive in path.drives.items():
            AB[states, columns[source][age]] = drive
        for age, tap in path.taps.items():
            C[output, columns[source][age]] += tap

    A, B = AB[:, :n], AB[:, n:]
    require_finite(AB)
    if np.any(np.abs(np.linalg.eigvals(A[:own, :own])) > ON_THE_CIRCLE):
        A, B, C = without_hidden_modes(A, B, C)
        A, C, B = (M.T for M in without_hidden_modes(A.T, C.T, B.T))
    # A merged state stands for several channels, in the proportions in which outputs show it.
    merged = C[:, : len(A) - memory.sum()].ravel() if len(A) < n else np.zeros(0)
    return Discrete(A.copy(), B.copy(), C.copy(), np.zeros(len(A)), (*memory, *merged))


def companion(num: Sequence[float], den: Sequence[float]) -> Lti:
    """Realise the proper ratio of two polynomials, highest power first."""
    lower = np.trim_zeros(np.array(den, dtype=float), "f")
    upper = np.trim_zeros(np.array(num, dtype=float), "f") / lower[0]
    lower = lower / lower[0]
    n = len(lower) - 1
    upper = np.concatenate([np.zeros(n + 1 - len(upper)), upper])
    A = np.eye(n, k=1)
    A[:, :1] = -lower[1:, None]
    return Lti(A, (upper[1:] - upper[0] * lower[1:])[:, None], np.eye(1, n), upper[None, :1])

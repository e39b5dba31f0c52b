"""Build a discrete system from single channels, without losing a gain or moving a pole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array, Indices
from .discrete import Discrete, Lti, hold, require_finite, require_room
from .minimal import ON_THE_CIRCLE, without_spare_modes
from .settings import SettingError

_MAX_GROWTH = 1e8
_SCALING_SWEEPS = 20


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

    @property
    def size(self) -> float:
        """Roughly how much a unit of its source moves the channel in one sample."""
        effects: list[Array | float] = [*self.drives.values(), *self.taps.values()]
        return max((float(np.abs(effect).max()) for effect in effects), default=0.0)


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
        _require_visible_modes([path for _, _, path in paths])
        A, B, C = without_spare_modes(A, B, C, _units(paths, outputs, memory))
    # A merged state stands for several channels, in the proportions in which outputs show it.
    merged = C[:, : len(A) - memory.sum()].ravel() if len(A) < n else np.zeros(0)
    return Discrete(A.copy(), B.copy(), C.copy(), np.zeros(len(A)), (*memory, *merged))


def _units(paths: Sequence[tuple[int, int, Path]], outputs: int, memory: Indices) -> Array:
    """A power of two for each state, such that all channels are of like size in these units."""
    sizes = np.array([path.size for _, _, path in paths])
    rows, columns = np.array([path[:2] for path in paths])[sizes > 0].T
    logs, of_sources = np.log2(sizes[sizes > 0]), np.zeros(len(memory))

    def mean(groups: Indices, values: Array, count: int) -> Array:
        members = np.maximum(np.bincount(groups, minlength=count), 1)
        return np.asarray(np.bincount(groups, values, count) / members)

    for _ in range(_SCALING_SWEEPS):
        of_outputs = mean(rows, logs + of_sources[columns], outputs)
        of_sources = mean(columns, of_outputs[rows] - logs, len(memory))
    own = [of_outputs[output] for output, _, path in paths for _ in path.A]
    return np.asarray(2.0 ** np.round(np.concatenate([own, of_sources.repeat(memory)])))


def _require_visible_modes(paths: Sequence[Path]) -> None:
    """Beside a fast unstable pole, a persistent mode behind a long dead time looks hidden."""
    growths = [np.abs(np.linalg.eigvals(path.A)).max(initial=0.0) for path in paths]
    wait = max(p.memory * (g > ON_THE_CIRCLE) for p, g in zip(paths, growths, strict=True))
    if wait * math.log(max(growths)) > math.log(_MAX_GROWTH):
        raise SettingError(
            f"an unstable pole grows more than {_MAX_GROWTH:g} times within the dead time of an "
            "unstable or integrating channel, so the model cannot be built accurately. Check the "
            "signs of the lags, or state the model as state_space."
        )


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

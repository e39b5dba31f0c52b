"""Build a discrete system from single channels, without losing a gain or moving a pole."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .arrays import Array, Indices
from .discrete import Lti, hold, require_finite
from .matrices import Operator, compact, dense
from .minimal import ON_THE_CIRCLE, unreachable_modes, without_hidden_modes
from .responses import DelayLines
from .settings import SettingError
from .system import MAX_MEMORY, System, require_dense, require_room

_MAX_GROWTH = 1e8
_SCALING_SWEEPS = 20


@dataclass(frozen=True)
class Path:
    """One channel in discrete time: x+ = A x + sum of drives, y = c x + sum of taps.

    `drives[:, age - wait]` and `taps[age - 1]` multiply the source's value of `age` samples ago.
    """

    taps: Array
    A: Array = field(default_factory=lambda: np.zeros((0, 0)))
    c: Array = field(default_factory=lambda: np.zeros(0))
    drives: Array = field(default_factory=lambda: np.zeros((0, 0)))
    wait: int = 0

    @property
    def memory(self) -> int:
        """How many past values of its source the channel needs."""
        return max(len(self.taps), self.wait + self.drives.shape[1] - 1)

    @cached_property
    def growth(self) -> float:
        """The size of its largest pole."""
        return float(np.abs(np.linalg.eigvals(self.A)).max()) if len(self.A) else 0.0

    @property
    def size(self) -> float:
        """Roughly how much a unit of its source moves the channel in one sample."""
        return float(np.abs(np.append(self.taps, self.drives)).max(initial=0.0))


Placed = tuple[int, int, Path]
"""An output, a source, and the path between them."""


def require_memory(samples: float) -> None:
    """Refuse a dead time or an FIR that is too long."""
    if samples > MAX_MEMORY:
        raise SettingError(
            f"this channel needs {samples:.6g} states, and the limit is {MAX_MEMORY}. Each sample "
            "of dead time or of an FIR is a state: lengthen the sample time, or shorten them."
        )


def sample_path(system: Lti, delay: float, period: float) -> Path:
    """Sample a continuous single channel exactly, whatever fraction of a period its delay is."""
    ratio = delay / period
    if ratio < -1e-9:
        raise SettingError(f"the dead time {delay:g} is negative.")
    require_memory(ratio)
    whole = math.floor(ratio + 1e-9)
    fraction = ratio - whole if ratio - whole > 1e-9 else 0.0
    # A jump is seen at the first sample from its arrival on, and never at the one that made it.
    taps = np.zeros(max(whole + (fraction > 0), 1) if system.D.any() else 0)
    taps[-1:] = system.D[0, 0]
    if len(system.A) == 0:
        return Path(taps)
    A, drives = hold(system.A, system.B, (1 - fraction) * period)
    require_finite(A)
    if fraction:
        # The older value acts for the first part of the period, and the newer one for the rest.
        first, older = hold(system.A, system.B, fraction * period)
        require_finite(first)
        A, drives = A @ first, np.hstack([drives, A @ older])
    return Path(taps, A, system.C[0], drives, whole)


def assemble(paths: Sequence[Placed], outputs: int, sources: int) -> System:
    """Join the channels. Those of one source share its delay line.

    The states are those of the channels that decay, of those that do not, and of the lines.
    """
    memory = np.zeros(sources, dtype=int)
    persistent: dict[int, list[Placed]] = defaultdict(list)
    groups = []
    for placed in paths:
        output, source, path = placed
        memory[source] = max(memory[source], path.memory)
        if path.growth > ON_THE_CIRCLE:
            persistent[output].append(placed)
        elif len(path.A):
            groups.append(_Group(output, path.A, path.c, [(source, path.wait, path.drives)]))
    stated = sum(len(path.A) for _, _, path in paths) + int(memory.sum())
    require_room(stated, outputs + sources)
    decaying = sum(len(group.A) for group in groups)
    if persistent:
        _require_visible_modes([path for _, _, path in paths])
    merged = [_merged(output, own) for output, own in persistent.items()]
    A, B, C = _matrices([*groups, *merged], paths, outputs, memory)
    require_finite(A, B)
    if merged:
        A, B, C = _within_reach(A, B, C, decaying, merged, _units(paths, outputs, sources))
    # A merged state stands for several channels, in the proportions in which outputs show it.
    n = A.shape[0]
    shown = dense(C[:, decaying : n - memory.sum()]).ravel() if n < stated else np.zeros(0)
    return System(A, B, C, lines=DelayLines.of_lengths(memory), layout=(*memory, *shown))


@dataclass(frozen=True)
class _Group:
    """States that feed one output. Each drive is a source, a first age, and a column an age."""

    output: int
    A: Array
    c: Array
    drives: list[tuple[int, int, Array]]


def _merged(output: int, paths: Sequence[Placed]) -> _Group:
    """The channels of one output, with one copy of each integrator or unstable pole they share."""
    sizes = [len(path.A) for _, _, path in paths]
    require_dense(sum(sizes), "an output that integrates or is unstable", "Give it fewer lags.")
    A = linalg.block_diag(*(path.A for _, _, path in paths))
    c = np.concatenate([path.c for _, _, path in paths])
    A, kept, C = without_hidden_modes(A, np.eye(len(A)), c[None])
    picks = np.hsplit(kept, np.cumsum(sizes)[:-1])
    drives = [
        (j, path.wait, pick @ path.drives) for (_, j, path), pick in zip(paths, picks, strict=True)
    ]
    return _Group(output, A, C[0], drives)


def _matrices(
    groups: Sequence[_Group], paths: Sequence[Placed], outputs: int, memory: Indices
) -> tuple[Operator, Operator, Operator]:
    own = sum(len(group.A) for group in groups)
    n, starts = own + int(memory.sum()), own + np.cumsum(memory) - memory

    # The entries of [[A, B], [C, 0]], as rows, columns and values.
    lines, rows = DelayLines.of_lengths(memory), np.arange(own, n)
    parts = [(rows, np.where(lines.ages > 1, rows - 1, n + lines.sources), np.ones(len(rows)))]

    def place(block: Array, top: int, left: int, source: int | None = None) -> None:
        """With a source, the block's columns are the ages of its values, from `left` on."""
        i, j = block.nonzero()
        columns = j + left
        if source is not None:
            columns = np.where(columns > 0, columns + (starts[source] - 1), n + source)
        parts.append((i + top, columns, block[i, j]))

    first = 0
    for group in groups:
        place(group.A, first, first)
        place(group.c[None], n + group.output, first)
        for source, wait, drives in group.drives:
            place(drives, first, wait, source)
        first += len(group.A)
    for output, source, path in paths:
        if len(path.taps):
            place(path.taps[None], n + output, 1, source)
    i, j, values = map(np.concatenate, zip(*parts, strict=True))
    whole = compact(sparse.coo_array((values, (i, j)), (n + outputs, n + len(memory))))
    return whole[:n, :n], whole[:n, n:], whole[n:, :n]


def _within_reach(
    A: Operator, B: Operator, C: Operator, first: int, groups: Sequence[_Group], units: Array
) -> tuple[Operator, Operator, Operator]:
    """Without the persistent modes that no source reaches, as when one valve fills two tanks.

    The groups' states start at `first`, and the delay lines follow them.
    """
    last = first + sum(len(group.A) for group in groups)
    dropped, follows = unreachable_modes(
        [group.A for group in groups],
        [units[group.output] for group in groups],
        A[first:last, last:], B[first:last], A[last:, last:], B[last:],
    )  # fmt: skip
    if not len(dropped):
        return A, B, C
    kept = np.setdiff1d(np.arange(A.shape[0]), first + dropped)
    follows = compact(np.pad(follows, ((0, 0), (first, 0)))[:, kept])
    A, C = (compact(M[:, kept] + compact(M[:, first + dropped]) @ follows) for M in (A[kept], C))
    return A, B[kept], C


def _units(paths: Sequence[Placed], outputs: int, sources: int) -> Array:
    """A power of two for each output, such that all channels are of like size in these units."""
    sizes = np.array([path.size for _, _, path in paths])
    rows, columns = np.array([path[:2] for path in paths])[sizes > 0].T
    logs, of_sources = np.log2(sizes[sizes > 0]), np.zeros(sources)

    def mean(groups: Indices, values: Array, count: int) -> Array:
        members = np.maximum(np.bincount(groups, minlength=count), 1)
        return np.asarray(np.bincount(groups, values, count) / members)

    for _ in range(_SCALING_SWEEPS):
        of_outputs = mean(rows, logs + of_sources[columns], outputs)
        of_sources = mean(columns, of_outputs[rows] - logs, sources)
    return np.asarray(2.0 ** np.round(of_outputs))


def _require_visible_modes(paths: Sequence[Path]) -> None:
    """Beside a fast unstable pole, a persistent mode behind a long dead time looks hidden."""
    wait = max(path.memory for path in paths if path.growth > ON_THE_CIRCLE)
    if wait * math.log(max(path.growth for path in paths)) > math.log(_MAX_GROWTH):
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

"""Build M from a model, its uncertainty and a controller's linear law.

Each uncertain part is cut out of the loop: it reads a signal z and writes w = Delta z. M maps all
the w to all the z. Delta holds the real parameters, then the weighted blocks, then, for robust
performance, a full block from the weighted outputs back to a disturbance on them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...plants.arrays import Array, ComplexArray, Indices, Mask
from ...plants.members.base import Directions
from ...plants.model import Model
from ...plants.settings import whole_multiple
from ...plants.uncertainty import Weight, WeightedBlock
from ..deadline import check_time
from .structure import BlockSpec

# Just outside the unit circle every integrator is finite, and no stable loop tells the difference.
_RADIUS = 1 + 1e-8

Response = Callable[[complex], ComplexArray]
Performance = tuple[Weight, Mask]
"""A weight on the sensitivity, and the outputs that it judges."""


@dataclass(frozen=True)
class Entry:
    """One named part of the uncertainty, and its rows and columns of Delta."""

    name: str
    span: slice
    blocks: list[BlockSpec]


class Interconnection:
    """`feedback` is the response from the readings to the inputs, once in each `period`."""

    def __init__(self, model: Model, period: float, feedback: Response, lags: Indices) -> None:
        self.model, self.period, self._lags, self._feedback = model, period, lags, feedback
        signals, steps = model.signals, whole_multiple(period, model.sample)
        self._plant = model.discrete(period).frequency_response(len(signals.u))
        members = None
        if model.parameters:
            members = model.dynamics.members(signals, model.sample, steps, model.parameters)
        self.members = members if members and members.names else None
        """None if no real parameter acts in the loop."""
        self.weighted = _entries(
            (name, block.structure, len(signals.u if block.at == "inputs" else signals.y))
            for name, block in model.blocks.items()
        )
        """The weighted blocks, as if they were all of Delta."""

    @property
    def is_uncertain(self) -> bool:
        """Whether any of the uncertainty lies within the loop."""
        return bool(self.members or self.weighted)

    @cached_property
    def entries(self) -> list[Entry]:
        """The parts of Delta, for a model that is linear in its real parameters."""
        parts = []
        if self.members:
            sizes = np.bincount(self.members.directions(np.array([2 + 0j])).owners).tolist()
            parts = [
                (n, "repeated_real", k) for n, k in zip(self.members.names, sizes, strict=True)
            ]
        for entry in self.weighted:
            size = entry.span.stop - entry.span.start
            parts.append((entry.name, self.model.blocks[entry.name].structure, size))
        return _entries(parts)

    @property
    def blocks(self) -> list[BlockSpec]:
        """The structure of that Delta, for robust stability."""
        return [block for entry in self.entries for block in entry.blocks]

    @property
    def size(self) -> int:
        """Its order."""
        return self.entries[-1].span.stop if self.entries else 0

    def matrix(self, frequency: float, performance: Performance | None = None) -> ComplexArray:
        """M for `blocks`, at a frequency in radians a unit of time."""
        return np.asarray(self.matrices(np.array([frequency]), performance)[0])

    def matrices(self, frequencies: Array, performance: Performance | None) -> ComplexArray:
        """The same at each frequency, which for a small M is far quicker than one by one."""
        Ms = self.opened(frequencies, performance, _RADIUS)
        if self.members:
            (w, q), z = self.members.shape, self.points(frequencies, _RADIUS)
            Ms = with_directions(Ms, self.members.directions(z))[:, q:, w:]
        # At these two frequencies M is real, and real mu depends on its being exactly so.
        is_real = (frequencies == 0) | (np.abs(frequencies * self.period / np.pi - 1) <= 1e-12)
        return np.where(is_real[:, None, None], Ms.real, Ms)

    def points(self, frequencies: Array, radius: float) -> ComplexArray:
        """The z of each frequency."""
        return np.asarray(radius * np.exp(1j * frequencies * self.period))

    def opened(
        self, frequencies: Array, performance: Performance | None, radius: float
    ) -> ComplexArray:
        """M at each frequency, for a Delta that starts with the members' V, not the parameters."""
        model, m = self.model, len(self.model.signals.u)
        z = self.points(frequencies, radius)
        ticks = np.asarray(radius * np.exp(1j * frequencies * model.sample), dtype=complex)
        w, q = self.members.shape if self.members else (0, 0)
        size = self.weighted[-1].span.stop if self.weighted else 0
        judged = np.flatnonzero(performance[1]) if performance else np.zeros(0, dtype=int)
        # Each signal is the matrix that gives it from (the w, the controller's inputs).
        given = np.eye(w + size + len(judged) + m, dtype=complex)
        reads = np.zeros((len(z), q + size + len(judged), len(given)), dtype=complex)
        spans = {entry.name: entry.span for entry in self.weighted}

        def weighted(weight: Weight, signal: ComplexArray) -> ComplexArray:
            """As the simulated plant has it: by Tustin's rule at the sample time."""
            return _at_each(weight.discretise(model.sample).response, ticks) * signal

        def through(signal: ComplexArray, name: str, block: WeightedBlock) -> ComplexArray:
            reads[:, q:][:, spans[name]] = weighted(block.weight, signal)
            return signal + given[w:][spans[name]]

        u = given[-m:]
        for name, block in reversed(model.blocks.items()):
            u = through(u, name, block) if block.at == "inputs" else u
        y = _at_each(self._plant, z) @ u
        if self.members:
            for k, ports in enumerate(map(self.members.ports, z)):
                reads[k, :q] = ports.read @ u
                reads[k, :q, :w] += ports.through
                y[k, :, :w] += ports.write
        for name, block in model.blocks.items():
            y = through(y, name, block) if block.at == "outputs" else y
        if performance:
            y[:, judged] += given[w + size : -m]
            reads[:, q + size :] = weighted(performance[0], y[:, judged])

        returned = _at_each(self._feedback, z) * z[:, None, None] ** -self._lags @ y
        inputs = np.linalg.solve(np.eye(m) - returned[..., -m:], returned[..., :-m])
        return np.asarray(reads[..., :-m] + reads[..., -m:] @ inputs)


def _at_each(response: Response, points: ComplexArray) -> ComplexArray:
    values = []
    for z in points:
        check_time()
        values.append(response(z))
    return np.array(values)


def with_directions(Ms: ComplexArray, directions: Directions) -> ComplexArray:
    """Give a stack of opened loops a row and a column for each direction, after those of V."""
    left, right, _ = directions
    w, q = left.shape[1], right.shape[2]
    Ms = np.concatenate([Ms[..., :w], Ms[..., :w] @ left, Ms[..., w:]], axis=2)
    return np.concatenate([Ms[:, :q], right @ Ms[:, :q], Ms[:, q:]], axis=1)


def _entries(parts: Iterable[tuple[str, str, int]]) -> list[Entry]:
    entries, start = [], 0
    for name, structure, size in parts:
        blocks: list[BlockSpec] = [("complex", 1)] * size
        if structure != "diagonal":
            blocks = [(structure.removeprefix("repeated_"), size)]
        entries.append(Entry(name, slice(start, start + size), blocks))
        start += size
    return entries

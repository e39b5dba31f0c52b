"""Build M from a model, its uncertainty and a controller's linear law.

Each uncertain part is cut out of the loop: it reads a signal z and writes w = Delta z. M maps all
the w to all the z. Delta holds the real parameters, then the weighted blocks, then, for robust
performance, a full block from the weighted outputs back to a disturbance on them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...plants.arrays import ComplexArray, Indices, Mask
from ...plants.model import Model
from ...plants.uncertainty import Weight, WeightedBlock
from .structure import BlockSpec

# Just outside the unit circle every integrator is finite, and no stable loop tells the difference.
_RADIUS = 1 + 1e-8
_PROBE = 0.9 + 0.6j

Response = Callable[[complex], ComplexArray]


@dataclass(frozen=True)
class Entry:
    """One named part of the uncertainty, and its rows and columns of Delta."""

    name: str
    span: slice
    blocks: list[BlockSpec]


@dataclass(frozen=True)
class _Direction:
    """The plant at a parameter's value 1. Its Delta sits on the side where it touches fewer."""

    moved: Response
    at_inputs: bool
    signals: Indices


def uncovered(model: Model) -> list[str]:
    """The real parameters that do not change the transfer matrix in proportion to their value."""
    keys = {name: {move.key for move in p.moves(1.0)} for name, p in model.parameters.items()}
    linear = {"gains", "impulse", "C"}
    if not any("C" in used for used in keys.values()):
        linear.add("B")  # changes of B and of C would multiply
    return [name for name, used in keys.items() if not used <= linear]


class Interconnection:
    """`feedback` is the response from the readings to the inputs, once in each `period`."""

    def __init__(self, model: Model, period: float, feedback: Response, lags: Indices) -> None:
        self._model, self._period, self._lags = model, period, lags
        self._plant, self._feedback = self._response_of(model), feedback
        self.entries: list[Entry] = []
        self._directions: dict[str, _Direction] = {}
        left_out, nominal = uncovered(model), self._plant(_PROBE)
        for name in model.parameters:
            if name in left_out:
                continue
            moved = self._response_of(model.at({name: 1.0}))
            # Sizes are judged along each row and column, whose units may differ.
            probed = moved(_PROBE)
            sizes = np.abs(nominal) + np.abs(probed)
            typical = np.minimum(sizes.max(axis=0), sizes.max(axis=1, keepdims=True))
            touched = np.abs(probed - nominal) > 1e-12 * typical
            rows, columns = np.flatnonzero(touched.any(axis=1)), np.flatnonzero(touched.any(axis=0))
            if len(rows):  # a parameter of the disturbances alone is outside the loop
                at_inputs = len(columns) <= len(rows)
                self._directions[name] = _Direction(
                    moved, at_inputs, columns if at_inputs else rows
                )
                self._add(name, "repeated_real", min(len(rows), len(columns)))
        for name, block in model.blocks.items():
            size = len(model.signals.u if block.at == "inputs" else model.signals.y)
            self._add(name, block.structure, size)

    @property
    def blocks(self) -> list[BlockSpec]:
        """The structure of Delta, for robust stability."""
        return [block for entry in self.entries for block in entry.blocks]

    @property
    def size(self) -> int:
        """The order of that Delta."""
        return self.entries[-1].span.stop if self.entries else 0

    def matrix(
        self, frequency: float, performance: tuple[Weight, Mask] | None = None
    ) -> ComplexArray:
        """M at a frequency in radians a unit of time. `performance` is (weight, outputs)."""
        model, m = self._model, len(self._model.signals.u)
        z = _RADIUS * np.exp(1j * frequency * self._period)
        judged = np.flatnonzero(performance[1]) if performance else np.zeros(0, dtype=int)
        # Each signal is the matrix that gives it from (the w, the controller's inputs).
        given = np.eye(self.size + len(judged) + m, dtype=complex)
        reads = np.zeros((self.size + len(judged), len(given)), dtype=complex)
        spans = {entry.name: entry.span for entry in self.entries}

        def through(signal: ComplexArray, name: str, block: WeightedBlock) -> ComplexArray:
            reads[spans[name]] = self._weight(block.weight, frequency) * signal
            return signal + given[spans[name]]

        u = given[-m:]
        for name, block in reversed(model.blocks.items()):
            u = through(u, name, block) if block.at == "inputs" else u
        nominal = self._plant(z)
        y = nominal @ u
        for name, direction in self._directions.items():
            change, span = direction.moved(z) - nominal, spans[name]
            if direction.at_inputs:
                reads[span] = u[direction.signals]
                y[:, span] += change[:, direction.signals]
            else:
                reads[span] = change[direction.signals] @ u
                y[direction.signals] += given[span]
        for name, block in model.blocks.items():
            y = through(y, name, block) if block.at == "outputs" else y
        if performance:
            y[judged] += given[self.size : -m]
            reads[self.size :] = self._weight(performance[0], frequency) * y[judged]

        returned = self._feedback(z) * z**-self._lags @ y
        inputs = np.linalg.solve(np.eye(m) - returned[:, -m:], returned[:, :-m])
        M: ComplexArray = reads[:, :-m] + reads[:, -m:] @ inputs
        # At these two frequencies M is real, and real mu depends on its being exactly so.
        is_real = frequency == 0 or np.isclose(frequency * self._period, np.pi, rtol=1e-12, atol=0)
        return M.real.astype(complex) if is_real else M

    def _weight(self, weight: Weight, frequency: float) -> complex:
        """As the simulated plant has it: by Tustin's rule at the sample time."""
        sample = self._model.sample
        z = _RADIUS * np.exp(1j * frequency * sample)
        return complex(weight.discretise(sample).response(z)[0, 0])

    def _response_of(self, model: Model) -> Response:
        return model.discrete(self._period).frequency_response(len(model.signals.u))

    def _add(self, name: str, structure: str, size: int) -> None:
        blocks: list[BlockSpec] = [("complex", 1)] * size
        if structure != "diagonal":
            blocks = [(structure.removeprefix("repeated_"), size)]
        self.entries.append(Entry(name, slice(self.size, self.size + size), blocks))

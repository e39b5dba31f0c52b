"""Equations tied to a loop's signals: x' = f(x, v) and y = g(x, v), in engineering units.

Each element of the drive v sets a parameter, and each output reads a state or a named quantity.
"""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array, Indices, all_true, real_array
from ..dynamics import ProcessError, own_names
from ..settings import SettingError, unknown
from ..signals import Signals
from .equations import Equations, Values, call


class BoundEquations:
    """`aliases` gives the process's name for each signal that has another."""

    def __init__(
        self, equations: Equations, signals: Signals, aliases: Mapping[str, str], values: Values
    ) -> None:
        self.equations, self.signals = equations, signals
        self.positions = equations.positions
        self.guess: Array = np.hstack(list(equations.states.values()))
        self._values = {**equations.parameters, **values}
        self.names = own_names(signals, aliases)
        self._driven: dict[str, int | Indices] = {}
        for name in signals.v.declared:
            self._tie_drive(name, values)
        quantities = self._quantities(self.guess, self.parameters(signals.v.nominal))
        self._read = {name: signals.y.select(name) for name in signals.outputs}
        for name, where in self._read.items():
            self._require(name, "output", quantities, len(where))

    def parameters(self, drive: Array) -> SimpleNamespace:
        """The argument p of the equations, under this drive."""
        driven = {name: drive[where] for name, where in self._driven.items()}
        return SimpleNamespace(**(self._values | driven))

    def rates(self, x: Array, p: SimpleNamespace) -> Array:
        """x', which is sure to be finite."""
        given = call(self.equations.derivatives, "derivatives", x, p)
        rates = real_array(given)
        if rates is None or rates.shape != x.shape:
            raise ProcessError(
                f"The plant's derivatives(x, p) must return a list of {len(x)} real numbers, one "
                f"for each state, but returned {given!r:.80}."
            )
        if not math.isfinite(rates.dot(rates)):
            worst = int(np.argmax(np.abs(rates)))
            raise ProcessError(
                f"The derivative of {self.state_name(worst)} is {rates[worst]:g} "
                f"where that state is {x[worst]:.6g}."
            )
        return rates

    def outputs(self, x: Array, p: SimpleNamespace) -> Array:
        """y, which is sure to be finite."""
        quantities = self._quantities(x, p)
        outputs = np.empty(len(self.signals.y))
        for name, where in self._read.items():
            given = quantities.get(self.names[name])
            values = real_array(given)
            if values is None or values.shape != where.shape or not all_true(np.isfinite(values)):
                raise ProcessError(f"The plant's output {name} is {given!s:.80}.")
            outputs[where] = values
        return outputs

    def state_name(self, position: int) -> str:
        """The name of one entry of x."""
        name, part = next(item for item in self.positions.items() if position < item[1].stop)
        return name if part.stop - part.start == 1 else f"{name}[{position - part.start + 1}]"

    def _quantities(self, x: Array, p: SimpleNamespace) -> dict[str, Any]:
        states = {name: x[part] for name, part in self.positions.items()}
        if self.equations.outputs is None:
            return states
        further = call(self.equations.outputs, "outputs", x, p)
        if not isinstance(further, Mapping):
            raise ProcessError(
                f"The plant's outputs(x, p) must return a dict by name, not {further!r:.80}."
            )
        return {**states, **further}

    def _tie_drive(self, name: str, stated: Values) -> None:
        theirs, where = self.names[name], self.signals.v.select(name)
        self._require(name, "parameter", self.equations.parameters, len(where))
        if theirs in stated:
            problem = f"the signal '{name}' drives this parameter. Change that signal instead."
            raise SettingError(problem, "parameters", theirs)
        self._driven[theirs] = where if np.ndim(self._values[theirs]) else int(where[0])

    def _require(self, name: str, kind: str, known: Mapping[str, Any], count: int) -> None:
        theirs = self.names[name]
        if theirs not in known and theirs != name:
            raise SettingError(unknown(kind, theirs, known), "signals", name)
        if theirs not in known:
            raise SettingError(
                f"the signal '{name}' is no {kind} of this plant, which has {', '.join(known)}. "
                f"Rename it, or add signals: {{{name}: ONE_OF_THESE}} to the plant."
            )
        if (size := np.size(known[theirs])) != count:
            raise SettingError(
                f"the signal '{name}' has {count} elements, but the plant's {theirs} has {size}. "
                "Give it that count."
            )

"""Differential equations, as they are written down.

Notation: x' = f(x, p), with n states x in one flat array and the parameters p by name.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..arrays import Array, as_array
from ..code import explain
from ..dynamics import ProcessError
from ..settings import SettingError

Function = Callable[[Array, SimpleNamespace], Any]
Values = Mapping[str, float | Array]


@dataclass(frozen=True)
class Equations:
    """All that is known of a process before it is tied to signals."""

    states: Values
    """Each state's value near the operating point, in the order of x."""
    parameters: Values
    """The defaults of all else that the equations use, what the inputs drive included."""
    derivatives: Function
    outputs: Function | None = None
    """Gives further quantities by name. The states can be outputs without it."""

    @staticmethod
    def of(owner: Any) -> "Equations":
        """From an object or a module that has attributes of the same names."""
        for key in ("states", "parameters", "derivatives"):
            if not hasattr(owner, key):
                raise SettingError(
                    f"the equations have no '{key}'. They need states and parameters, each a dict "
                    "of numbers, and a function derivatives(x, p)."
                )
        states, parameters = _numbers("states", owner), _numbers("parameters", owner)
        outputs = getattr(owner, "outputs", None)
        if not callable(owner.derivatives) or not (outputs is None or callable(outputs)):
            raise SettingError("derivatives and outputs must be functions of (x, p).")
        return Equations(states, parameters, owner.derivatives, outputs)

    @property
    def positions(self) -> dict[str, slice]:
        """Where each state stands in x."""
        ends = np.cumsum([np.size(value) for value in self.states.values()]).tolist()
        return dict(zip(self.states, map(slice, [0, *ends], ends), strict=False))


def _numbers(key: str, owner: Any) -> Values:
    table = getattr(owner, key)
    if not isinstance(table, Mapping) or not table:
        raise SettingError(f"{key} must be a dict from names to numbers, but is {table!r:.40}.")
    values: dict[str, float | Array] = {}
    for name, value in table.items():
        try:
            array = as_array(f"{key}[{name!r}]", value, (None,))
        except ValueError as error:
            raise SettingError(f"{error}.") from None
        values[str(name)] = array if np.ndim(value) else float(array[0])
    return values


def call(function: Function, role: str, x: Array, p: SimpleNamespace) -> Any:
    """Run someone's function, on a copy of x in case it writes there."""
    try:
        return function(x.copy(), p)
    except ProcessError:
        raise
    except (Exception, SystemExit) as error:
        file = getattr(getattr(function, "__code__", None), "co_filename", None)
        raise ProcessError(f"The plant's {role}(x, p) raised {explain(error, file)}") from error

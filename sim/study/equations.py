"""Equations that were given as a Python object, which a scenario's plain data leaves out."""

import inspect
import pickle
import sys
from typing import Any

from ...plants.nonlinear.own import Program
from ..scenario.errors import ScenarioError
from ..scenario.scenario import Scenario


def own_equations(scenario: Scenario) -> Any:
    """The object, or None."""
    equations = getattr(scenario.spec.plant, "equations", None)
    return None if isinstance(equations, Program) else equations


def pack_equations(equations: Any) -> bytes:
    """With the code of the module that defines them, as a worker may lack that file."""
    if equations is None:
        return b""
    import cloudpickle  # type: ignore[import-untyped]

    module = inspect.getmodule(equations if inspect.isclass(equations) else type(equations))
    module = equations if inspect.ismodule(equations) else module
    name = getattr(module, "__name__", "")
    by_value = (
        name in sys.modules
        and name.partition(".")[0] not in sys.stdlib_module_names
        and name not in cloudpickle.list_registry_pickle_by_value()
    )
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(equations))
    except (pickle.PicklingError, TypeError) as error:
        raise ScenarioError(
            f"plant: these equations cannot be sent to a worker ({error}). Put them in a file, "
            "and give the plant as {type: python, file: NAME.py}."
        ) from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


def unpack_equations(packed: bytes) -> Any:
    """What `pack_equations` was given."""
    return pickle.loads(packed) if packed else None

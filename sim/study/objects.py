"""A scenario's Python objects, on their way to a worker."""

import inspect
import pickle
import sys
from types import ModuleType
from typing import Any

from ...plants.settings import dotted
from ..scenario.code import Objects
from ..scenario.errors import ScenarioError


def pack_objects(objects: Objects) -> bytes:
    """With the code of the modules that define them, as a worker may lack those files."""
    if not objects:
        return b""
    import cloudpickle  # type: ignore[import-untyped]

    by_value = {
        module
        for module in map(_module_of, objects.values())
        if module is not None and module.__name__ in sys.modules
        if module.__name__.partition(".")[0] not in {*sys.stdlib_module_names, "mpcsim"}
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    }
    packed = {}
    try:
        for module in by_value:
            cloudpickle.register_pickle_by_value(module)
        for path, given in objects.items():
            try:
                packed[path] = cloudpickle.dumps(given)
            except (pickle.PicklingError, TypeError) as error:
                raise ScenarioError(
                    f"{dotted(path[:-1])}: this object cannot be sent to a worker ({error}). Put "
                    "its code in a file, and give it as {type: python, file: NAME.py}."
                ) from None
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)
    return pickle.dumps(packed)


def unpack_objects(packed: bytes) -> Objects:
    """What `pack_objects` was given."""
    return {
        path: pickle.loads(each) for path, each in (pickle.loads(packed) if packed else {}).items()
    }


def _module_of(given: Any) -> ModuleType | None:
    given = getattr(given, "func", given)  # a class with some of its arguments
    is_code = inspect.ismodule(given) or inspect.isclass(given) or inspect.isfunction(given)
    return inspect.getmodule(given if is_code else type(given))

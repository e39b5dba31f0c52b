"""Python objects on their way in and out of a scenario. Only here is code permitted to run."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from ...controllers.own import PythonEstimator, PythonMonitor, PythonOptimizer, PythonTarget
from ...plants.code import Program
from ...plants.settings import Key, SettingError
from ..reading import ReadError, read_text
from .source import Source

Objects = Mapping[tuple[Key, ...], Any]
"""What plain data cannot hold, by the path of its key."""

_HOLDERS = {
    "estimator": PythonEstimator.holder,
    "target": PythonTarget.holder,
    "optimizer": PythonOptimizer.holder,
}


def take_objects(data: dict[str, Any], source: Source) -> Objects:
    """Return the objects, and the programs that may run. Leave plain data that stands alone."""
    if hasattr(data.get("plant"), "derivatives"):
        data["plant"] = {"type": "python", "equations": data["plant"]}
    objects = {}
    for (*path, holder), section in python_sections(data):
        given = section.pop(str(holder), None)
        if given is not None and not isinstance(given, Program):
            arguments = {
                key: section.pop(key) for key in list(section) if not _is_plain(section[key])
            }
            objects[*path, holder] = partial(given, **arguments) if arguments else given
        elif source.allows_code and (program := _program(section, source, path)):
            objects[*path, holder] = program
    return objects


def with_objects(data: dict[str, Any], objects: Objects) -> dict[str, Any]:
    """A copy of plain data with the objects put back, where it still has a place for them."""
    places = dict(python_sections(data))
    for path, value in objects.items():
        if path in places:
            data = _with_entry(data, path, value)
    return data


def _with_entry(node: Any, path: tuple[Key, ...], value: Any) -> Any:
    node = node.copy()
    node[path[0]] = _with_entry(node[path[0]], path[1:], value) if path[1:] else value
    return node


def python_sections(data: dict[str, Any]) -> Iterator[tuple[tuple[Key, ...], dict[str, Any]]]:
    """Each section of type python, with the path of the key that holds its object."""
    found: list[tuple[tuple[Key, ...], Any]] = [(("plant", "equations"), data.get("plant"))]
    stacks = data.get("controllers")
    for name, stack in stacks.items() if isinstance(stacks, dict) else ():
        if not isinstance(stack, dict):
            continue
        found += [
            (("controllers", name, k, holder), stack.get(k)) for k, holder in _HOLDERS.items()
        ]
        monitors = stack["monitors"] if isinstance(stack.get("monitors"), list) else []
        for k, monitor in enumerate(monitors):
            found.append((("controllers", name, "monitors", k, PythonMonitor.holder), monitor))
    return (pair for pair in found if isinstance(pair[1], dict) and pair[1].get("type") == "python")


def _program(section: dict[str, Any], source: Source, path: list[Key]) -> Program | None:
    if section.get("code") is None and isinstance(section.get("file"), str):
        file = source.folder / section["file"]
        try:
            section |= {"file": str(file.absolute()), "code": read_text(file)}
        except ReadError as error:
            raise SettingError(str(error), *path, "file") from None
    if not isinstance(section.get("code"), str):
        return None
    return Program(section["code"], section.get("file") or "<code>", section.get("name"))


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int | float)

"""Python objects on their way in and out of a scenario. Only here is code permitted to run."""

from collections.abc import Mapping
from typing import Any

from ...plants.nonlinear.own import Program
from ...plants.settings import SettingError
from ..reading import ReadError, read_text
from .source import Source


def take_equations(data: dict[str, Any], source: Source) -> Any:
    """Return the plant's equations if it may have them, and leave plain data that stands alone."""
    plant = data.get("plant")
    if hasattr(plant, "derivatives"):
        plant = data["plant"] = {"type": "python", "equations": plant}
    if not isinstance(plant, dict) or plant.get("type") != "python":
        return None
    if (given := plant.pop("equations", None)) is not None and not isinstance(given, Program):
        return given
    if not source.allows_code:
        return None
    if plant.get("code") is None and isinstance(plant.get("file"), str):
        path = source.folder / plant["file"]
        try:
            plant |= {"file": str(path.absolute()), "code": read_text(path)}
        except ReadError as error:
            raise SettingError(str(error), "plant", "file") from None
    if not isinstance(plant.get("code"), str):
        return None
    return Program(plant["code"], plant.get("file") or "<code>", plant.get("name"))


def take_controllers(data: dict[str, Any]) -> dict[str, Any]:
    """Return the class of each `python` optimizer, by controller, and leave plain data."""
    taken = {}
    stacks = data.get("controllers")
    for name, stack in stacks.items() if isinstance(stacks, dict) else ():
        optimizer = stack.get("optimizer") if isinstance(stack, dict) else None
        if isinstance(optimizer, dict) and callable(optimizer.get("controller")):
            taken[name] = optimizer.pop("controller")
    return taken


def with_objects(
    data: dict[str, Any], equations: Any, controllers: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A copy of plain data with the objects put back."""
    if equations is not None:
        data = {**data, "plant": {**data["plant"], "equations": equations}}
    for name, controller in (controllers or {}).items():
        stack = data["controllers"][name]
        stack = {**stack, "optimizer": {**stack["optimizer"], "controller": controller}}
        data = {**data, "controllers": {**data["controllers"], name: stack}}
    return data

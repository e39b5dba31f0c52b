"""A `python` plant on its way in and out of a scenario. Only here is code permitted to run."""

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
            plant |= {"file": str(path), "code": read_text(path)}
        except ReadError as error:
            raise SettingError(str(error), "plant", "file") from None
    if not isinstance(plant.get("code"), str):
        return None
    return Program(plant["code"], plant.get("file") or "<code>", plant.get("name"))

"""The `python` plant: the user's own equations, as an object or from a file."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator
from pydantic.json_schema import SkipJsonSchema

from ..code import NOT_ALLOWED, Program, explain
from ..fields import Name, Text
from ..settings import SettingError, unknown
from .dynamics import NonlinearDynamics
from .equations import Equations


def _equations_in(program: Program) -> Equations:
    module, name = program.module, program.name
    owners = [name for name, value in vars(module).items() if hasattr(value, "derivatives")]
    if name is not None and not hasattr(module, name):
        raise SettingError(unknown("object", name, owners), "name")
    if name is None and owners and not hasattr(module, "derivatives"):
        raise SettingError(f"say which object holds the equations: add name: {owners[-1]}.")
    return _equations_of(getattr(module, name) if name else module, program.file)


def _equations_of(owner: Any, file: str | None = None) -> Equations:
    """A class stands for its instance."""
    try:
        return Equations.of(owner() if isinstance(owner, type) else owner)
    except SettingError:
        raise
    except Exception as error:
        raise SettingError(f"setting up the equations raised {explain(error, file)}") from None


class PythonPlant(NonlinearDynamics):
    """Your own `states`, `parameters`, `derivatives(x, p)` and, if wanted, `outputs(x, p)`."""

    type: Literal["python"] = "python"
    file: Text | None = None
    """A Python file, relative to the scenario. It runs only with --allow-code."""
    name: Name | None = None
    """The class or object in it that holds the equations. Left out: the file itself."""
    code: str | None = None
    """The file's text, as a saved scenario keeps it. `file` is then not read."""
    equations: SkipJsonSchema[Any] = None
    """From Python: the object itself."""

    @field_validator("equations")
    @classmethod
    def _be_an_object(cls, given: Any) -> Any:
        if isinstance(given, str | int | float | list | dict):
            raise SettingError("this takes a Python object. In a scenario file, use file and name.")
        return given

    @model_validator(mode="after")
    def _have_one_source(self) -> Self:
        is_object = self.equations is not None and not isinstance(self.equations, Program)
        if is_object and (self.file or self.code or self.name):
            raise SettingError("give the equations as an object or as a file, not as both.")
        return self

    def written(self) -> Equations:
        if isinstance(self.equations, Program):
            return _equations_in(self.equations)
        if self.equations is not None:
            return _equations_of(self.equations)
        if self.file or self.code:
            raise SettingError(f"this plant {NOT_ALLOWED}")
        raise SettingError(
            "this plant has no equations. Add file: NAME.py. Equations that were given as a Python "
            "object are not saved with a result."
        )

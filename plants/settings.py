"""The base of everything a scenario file can state, and the error that points at one key of it."""

import ast
import difflib
import inspect
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, GetJsonSchemaHandler, ValidationError, model_validator

Key = str | int


class SettingError(ValueError):
    """A setting that cannot be used. `path` leads from the object at hand to the key at fault."""

    def __init__(self, problem: str, *path: Key) -> None:
        super().__init__(problem, *path)
        self.problem = problem
        self.path = path

    def __str__(self) -> str:
        return f"{dotted(self.path)}: {self.problem}" if self.path else self.problem


@contextmanager
def within(*path: Key) -> Iterator[None]:
    """Put `path` before that of a SettingError raised in the block."""
    try:
        yield
    except SettingError as error:
        raise SettingError(error.problem, *path, *error.path) from None


def first_fault(error: ValidationError) -> Exception:
    """The first thing that pydantic found wrong, as an error that leads to its key."""
    fault = error.errors()[0]
    cause: Exception | None = fault.get("ctx", {}).get("error")
    return cause or SettingError(f"{fault['msg']}.", *fault["loc"][:1])


def dotted(path: Iterable[Key]) -> str:
    """Spell a path as `events[0].setpoint.top`."""
    parts = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)
    return "".join(parts).removeprefix(".")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest name or else all of them."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        remedy = f"Did you mean '{by_lower_case[nearest[0]]}'?"
    elif choices:
        remedy = f"Choose from: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."
    else:
        remedy = "None is declared."
    return f"unknown {kind} '{name}'. {remedy}"


def whole_multiple(time: float, base: float, base_name: str = "the sample time") -> int:
    """Return time / base, which must be a whole number."""
    ratio = time / base
    if ratio > 1e15:
        raise SettingError(f"{time:g} is too long beside {base_name} {base:g}. Shorten it.")
    count = round(ratio)
    if abs(ratio - count) > 1e-9 * ratio:
        nearest = max(count, 1) * base
        raise SettingError(
            f"{time:g} is not a whole multiple of {base_name}, {base:g}. Use {nearest:.12g}."
        )
    return count


class Shared:
    """Never changes once it is made, so a copy of whatever holds it need not copy it."""

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self


class Settings(BaseModel):
    """Validated, unchangeable settings, spelt the same in Python and in a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> Any:
        """Describe each key by its docstring. pydantic would read them all at every start."""
        schema, described = handler(core), _docstrings(cls)
        keys = handler.resolve_ref_schema(schema).get("properties", {})
        for name, field in cls.model_fields.items():
            if described.get(name) and (key := field.alias or name) in keys:
                keys[key]["description"] = described[name]
        return schema

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config.get("extra") == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise SettingError(unknown("key", key, cls.model_fields), str(key))
        return given


def _docstrings(settings: type[Settings]) -> dict[str, str]:
    """The text under each field, in the class that states the field last."""
    texts: dict[str, str] = {}
    for base in reversed(settings.__mro__):
        texts |= dict.fromkeys(own := inspect.get_annotations(base), "")
        if own and issubclass(base, Settings):
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
            for pair in pairwise(ast.iter_child_nodes(definition)):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        texts[name] = inspect.cleandoc(text)
    return texts

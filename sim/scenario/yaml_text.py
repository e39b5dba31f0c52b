"""YAML text to plain data with line numbers, and back."""

import io
import re
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.emitter import Emitter
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.representer import SafeRepresenter

from ...plants.settings import Key
from .errors import ScenarioError
from .plain import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY

_TEXT, _MERGE, _DATE = (f"tag:yaml.org,2002:{name}" for name in ("str", "merge", "timestamp"))
_ODD_SPACE = re.compile("[\u00a0\u2002-\u200a\u202f\u3000]")
_REMEDIES = {
    "duplicate key": "Keep one of the two.",
    "'\\t'": "Indent with spaces, not tabs.",
    "'`'": "Remove the ``` lines that were copied with the text.",
    "constructor": "Remove the tag: a scenario holds plain data.",
    "single document": "Remove the '---' line.",
}

Lines = dict[tuple[Key, ...], int]


def parse(text: str, name: str) -> tuple[Any, Lines]:
    """The data, and the line of each key. Keys are always text, however they look."""
    if max(text.count(","), text.count("\n")) >= MAX_VALUES:  # parsing them would take minutes
        raise ScenarioError(f"{name}: {TOO_MANY}")
    yaml = YAML(typ="safe", pure=True)
    lines: Lines = {(): 1}
    try:
        with warnings.catch_warnings(action="ignore"):
            root = yaml.compose(text)
            if root is None:
                return None, lines
            _survey(root, (), lines, {}, name)
            return yaml.constructor.construct_document(root), lines
    except MarkedYAMLError as error:
        mark, problem = error.problem_mark or error.context_mark, str(error.problem)
        said = f"{error.context} {problem}"
        remedies = (remedy for sign, remedy in _REMEDIES.items() if sign in said)
        remedy = next(remedies, "Check the indentation, brackets and quotes here and just above.")
        if odd := _odd_space(text, mark.line):
            remedy = f"Line {odd} has a no-break or wide space. Type a plain space in its place."
        problem = problem.partition(" with value ")[0]
        raise ScenarioError(
            f"{name}:{mark.line + 1}: not valid YAML: {problem}. {remedy}"
        ) from None
    except RecursionError:
        raise ScenarioError(f"{name}: {TOO_DEEP}") from None
    except ScenarioError:
        raise
    except (YAMLError, ValueError, TypeError, KeyError, AssertionError) as error:
        raise ScenarioError(f"{name}: not valid YAML: {str(error).splitlines()[0]}") from None


def _odd_space(text: str, line: int) -> int | None:
    """The number of the line, at or just above this one, with a space that YAML takes for text."""
    above = list(enumerate(text.split("\n")[: line + 1], 1))[-3:]
    return next((number for number, words in above if _ODD_SPACE.search(words)), None)


def _survey(
    node: Node, path: tuple[Key, ...], lines: Lines, sizes: dict[int, int], name: str
) -> int:
    """Record lines, and return how many values the node stands for."""
    if id(node) in sizes:
        return sizes[id(node)]
    place = f"{name}:{node.start_mark.line + 1}"
    if len(path) > MAX_DEPTH:
        raise ScenarioError(f"{place}: {TOO_DEEP}")
    children: list[tuple[Key, Node, Node]] = []
    if isinstance(node, MappingNode):
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise ScenarioError(f"{place}: a key must be a plain name. Put it in quotes.")
            if key.style is None and _ODD_SPACE.match(key.value):
                raise ScenarioError(
                    f"{name}:{key.start_mark.line + 1}: this line is indented with no-break or "
                    "wide spaces. Type plain spaces in their place."
                )
            key.tag = key.tag if key.tag == _MERGE else _TEXT
            children.append((key.value, key, value))
    elif isinstance(node, SequenceNode):
        children = [(position, item, item) for position, item in enumerate(node.value)]
    elif node.tag == _DATE:
        node.tag = _TEXT
    size = 1
    for step, marked, child in children:
        lines[(*path, step)] = marked.start_mark.line + 1
        size += _survey(child, (*path, step), lines, sizes, name)
    if size > MAX_VALUES:
        raise ScenarioError(f"{place}: {TOO_MANY}")
    sizes[id(node)] = size
    return size


class _Representer(SafeRepresenter):
    def represent_str(self, text: str) -> ScalarNode:
        # Left to itself, the library writes some of these in a form that reads back differently.
        needs_quotes = " " in text or not text.isprintable() or text.startswith(("?", ":"))
        return self.represent_scalar(_TEXT, text, style='"' if needs_quotes else None)


_Representer.add_representer(str, _Representer.represent_str)


class _Emitter(Emitter):
    def write_double_quoted(self, text: str, split: bool = True) -> None:
        super().write_double_quoted(text, split=False)  # folding can add a space, even to code


def render(data: Any) -> str:
    """Plain data as YAML that `parse` reads back exactly."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.Representer, yaml.Emitter = _Representer, _Emitter
    yaml.default_flow_style = None
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 100
    yaml.dump(data, text)
    return text.getvalue()

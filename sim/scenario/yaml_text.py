"""YAML text to plain data with line numbers, and back."""

import io
import json
import math
import re
import secrets
import textwrap
import warnings
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.emitter import Emitter
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.representer import SafeRepresenter

from ...plants.settings import Key
from .errors import ScenarioError
from .plain import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY

_TEXT, _LIST, _MERGE, _DATE = (
    f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "merge", "timestamp")
)
_ODD_SPACE = re.compile("[\u00a0\u2002-\u200a\u202f\u3000]")
_REMEDIES = {
    "duplicate key": "Keep one of the two.",
    "'\\t'": "Indent with spaces, not tabs.",
    "'`'": "Remove the ``` lines that were copied with the text.",
    "constructor": "Remove the tag: a scenario holds plain data.",
    "single document": "Remove the '---' line.",
}

# The library is far slower than JSON on numbers, so a long list of them goes round it:
# the library sees a list of one word, which no file can hold by chance.
_STAND_IN = f"numbers{secrets.token_hex(8)}_"
_LONG_LIST = re.compile(r"\[[-+.,0-9eE \n]{200,}\]")
_MANY_NUMBERS = 50
_WIDTH = 100

_REMARK = re.compile(r"""(?<![^\s,\[{])(?:#.*|"[^"\n]*"|'[^'\n]*')""")
_ENTRY = re.compile(r"[,\[{](?!\s*[\]}])|(?<!\S)-\s")
_IDLE_TABS = re.compile(r"(?m)(?<!\t)\t[ \t]*+(?=$|#)|(?<=:)\t+")

Lines = dict[tuple[Key, ...], int]


def parse(text: str, name: str) -> tuple[Any, Lines]:
    """The data, and the line of each key. Keys are always text, however they look."""
    if _holds_too_many(text):  # parsing them would take minutes
        raise ScenarioError(f"{name}: {TOO_MANY}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _parse(text, name, _long_lists(text))
    except MarkedYAMLError as error:
        if (spaced := _IDLE_TABS.sub(" ", text)) != text:  # YAML allows them; the library does not
            return parse(spaced, name)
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
    except (YAMLError, ValueError, TypeError, KeyError, AttributeError, AssertionError) as error:
        raise ScenarioError(f"{name}: not valid YAML: {str(error).splitlines()[0]}") from None


def _holds_too_many(text: str) -> bool:
    if len(text) < MAX_VALUES:
        return False
    if max(text.count(","), text.count("\n")) >= MAX_VALUES:
        return True
    return _ENTRY.subn("", _REMARK.sub("x", text))[1] > MAX_VALUES


def _long_lists(text: str) -> dict[str, list[float]]:
    """What look like long lists of numbers, by their stand-ins."""
    lists = {}
    for match in _LONG_LIST.finditer(text):
        with suppress(ValueError):
            lists[f"{_STAND_IN}{match.start()}"] = json.loads(match[0])
    return lists


def _parse(text: str, name: str, lists: dict[str, list[float]]) -> tuple[Any, Lines]:
    def shorten(match: re.Match[str]) -> str:
        word, breaks = f"{_STAND_IN}{match.start()}", "".join(re.findall(r"\n *", match[0]))
        return f"[{word}{breaks}]" if word in lists else match[0]

    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    lines: Lines = {(): 1}
    if (root := yaml.compose(_LONG_LIST.sub(shorten, text))) is None:
        return None, lines
    unseen = dict(lists)
    _survey(root, (), lines, {}, name, unseen)
    if unseen:  # they were part of a text or a comment
        return _parse(text, name, {word: lists[word] for word in lists.keys() - unseen})
    return yaml.constructor.construct_document(root), lines


class _Constructor(SafeConstructor):
    """Its own class, so that the library's is left as it is."""


_Constructor.add_constructor(_STAND_IN, lambda _, node: node.value)


def _odd_space(text: str, line: int) -> int | None:
    """The number of the line, at or just above this one, with a space that YAML takes for text."""
    above = list(enumerate(text.split("\n")[: line + 1], 1))[-3:]
    return next((number for number, words in above if _ODD_SPACE.search(words)), None)


def _survey(
    node: Node,
    path: tuple[Key, ...],
    lines: Lines,
    sizes: dict[int, int],
    name: str,
    lists: dict[str, list[float]],
) -> int:
    """Record lines, put long lists back, and return how many values the node stands for."""
    if id(node) in sizes:
        return sizes[id(node)]
    place = f"{name}:{node.start_mark.line + 1}"
    if len(path) > MAX_DEPTH:
        raise ScenarioError(f"{place}: {TOO_DEEP}")
    children: list[tuple[Key, Node, Node]] = []
    size = 1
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
        _refuse_duplicates_beside_merge(node, name)
    elif node.tag == _LIST and (word := _only_word(node)) in lists:
        node.tag, node.value = _STAND_IN, lists.pop(word)
        size += len(node.value)
    elif isinstance(node, SequenceNode):
        children = [(position, item, item) for position, item in enumerate(node.value)]
    elif node.tag == _DATE:
        node.tag = _TEXT
    for step, marked, child in children:
        lines[(*path, step)] = marked.start_mark.line + 1
        size += _survey(child, (*path, step), lines, sizes, name, lists)
    if size > MAX_VALUES:
        raise ScenarioError(f"{place}: {TOO_MANY}")
    sizes[id(node)] = size
    return size


def _refuse_duplicates_beside_merge(node: MappingNode, name: str) -> None:
    """The library looks for duplicates only in a mapping that has no merge key."""
    if any(key.tag == _MERGE for key, _ in node.value):
        firsts: dict[str, Node] = {}
        for key, value in node.value:
            first = firsts.setdefault(key.value, value)
            if key.tag != _MERGE and first.value != value.value:
                raise ScenarioError(
                    f"{name}:{key.start_mark.line + 1}: not valid YAML: found duplicate key "
                    f'"{key.value}". {_REMEDIES["duplicate key"]}'
                )


def _only_word(node: Node) -> str:
    match node.value:
        case [ScalarNode(value=str(word))]:
            return word
    return ""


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
    yaml.width = _WIDTH
    lists: list[list[float]] = []
    yaml.dump(_with_stand_ins(data, lists), text)

    def write_out(match: re.Match[str]) -> str:
        start, indent = match[0].rpartition("[")[0], " " * (len(match[1]) + 2)
        wrapper = textwrap.TextWrapper(_WIDTH, start, indent, break_long_words=False)
        return wrapper.fill(repr(lists[int(match[2])]))

    return re.sub(rf"(?m)^([ :-]*+).*\[\s*{_STAND_IN}(\d+)\]", write_out, text.getvalue())


def _with_stand_ins(data: Any, lists: list[list[float]]) -> Any:
    if isinstance(data, dict):
        return {key: _with_stand_ins(value, lists) for key, value in data.items()}
    if not isinstance(data, list):
        return data
    if len(data) >= _MANY_NUMBERS and all(map(_is_plain_number, data)):
        lists.append(data)
        return [f"{_STAND_IN}{len(lists) - 1}"]
    return [_with_stand_ins(item, lists) for item in data]


def _is_plain_number(value: Any) -> bool:
    return type(value) is int or (type(value) is float and math.isfinite(value))

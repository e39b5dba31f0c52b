"""Make a YAML text say something else, and leave all the rest of it as the user wrote it.

The parser tells where each value stands, and only those that differ are written anew. An edit
under an anchor also changes its aliases, so the text is read and mended again until it is right.
"""

import json
import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events

from .errors import ScenarioError
from .plain import MAX_DEPTH
from .yaml_text import parse

_WIDTH = 100
_MERGE = "<<"
_WORD = re.compile(r"(?!(?:true|false|null)$)[a-z](?:[\w /.-]*\w)?", re.ASCII | re.IGNORECASE)
_MANY_NUMBERS = re.compile(r"(?<=\[)[-+.,0-9eE \n]{200,}(?=\])")


def edited(text: str, wanted: dict[str, Any], name: str) -> str:
    """The text, changed so that it reads as `wanted`. `name` is for errors."""
    text += "" if text.endswith("\n") else "\n"
    stated = parse(text, name)[0]
    with suppress(ScenarioError):  # its line numbers would be those of a text that nobody sees
        for _ in range(MAX_DEPTH):
            if _same(stated, wanted):
                return text
            text = _Pass(text).towards(stated, wanted)
            stated = parse(text, name)[0]
    raise ScenarioError(f"{name}: this layout cannot be edited. Write each key as key: value.")


@dataclass
class _Node:
    """A value's place in the text. A mapping's children are its keys and values in turn."""

    event: Any
    start: int
    end: int
    children: "list[_Node]" = field(default_factory=list)

    @property
    def is_alias(self) -> bool:
        return isinstance(self.event, events.AliasEvent)

    @property
    def is_block(self) -> bool:
        return isinstance(self.event, events.CollectionStartEvent) and not self.event.flow_style

    def walk(self) -> "Iterator[_Node]":
        yield self
        for child in self.children:
            yield from child.walk()


def _tree(text: str) -> _Node:
    # Blanks keep all positions. The library is slow on numbers, and refuses some harmless tabs.
    blanked = _MANY_NUMBERS.sub(lambda m: re.sub(".", " ", m[0]), text).replace("\t", " ")
    open_nodes = [_Node(None, 0, 0)]
    with warnings.catch_warnings(action="ignore"):
        for event in YAML(typ="safe", pure=True).parse(blanked):
            start, end = event.start_mark.index, event.end_mark.index
            if isinstance(event, events.CollectionEndEvent):
                node = open_nodes.pop()
                node.end = node.children[-1].end if node.is_block or start == end else end
            elif isinstance(event, events.NodeEvent):
                node = _Node(event, start, start + len(text[start:end].rstrip()))
                siblings = open_nodes[-1].children
                if start == end and siblings and text[start - 1] != ":":
                    # The parser puts an empty value at the next token, after any comments.
                    after = re.compile(r" *:|").match(text, siblings[-1].end)
                    node.start = node.end = after.end() if after and after[0] else start
                siblings.append(node)
                if isinstance(event, events.CollectionStartEvent):
                    open_nodes.append(node)
    return open_nodes[0].children[0]


class _Pass:
    """One walk through the text, in its order, so that an anchor is met before its aliases."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._splices: list[tuple[int, int, str]] = []
        self._changed: set[str] = set()
        self._removed: set[str] = set()

    def towards(self, stated: Any, wanted: Any) -> str:
        self._visit(_tree(self._text), stated, wanted, None, False)
        pieces, done = [], 0
        for start, end, new in sorted(self._splices, key=lambda splice: splice[0]):
            pieces += [self._text[done:start], new]
            done = end
        return "".join([*pieces, self._text[done:]])

    def _visit(self, node: _Node, old: Any, new: Any, key: _Node | None, in_flow: bool) -> None:
        is_same = _same(old, new)
        if is_same and not self._dangles(node):
            return
        if node.is_alias and node.event.anchor in self._changed - self._removed:
            return  # the next pass will see what its anchor has become
        if self._visit_children(node, old, new):
            if node.event.anchor and not is_same:
                self._changed.add(node.event.anchor)
            return
        self._removed |= {n.event.anchor for n in node.walk() if n.event.anchor and not n.is_alias}
        column = self._column((key or node).start)
        if key is None or in_flow:
            self._splices.append((node.start, node.end, _flow(new)))
        elif node.is_block or node.start == node.end or isinstance(new, dict | list):
            self._splices.append((key.end, node.end, _after_key(new, column, key.end - key.start)))
        else:
            self._splices.append((node.start, node.end, _flow(new)))

    def _visit_children(self, node: _Node, old: Any, new: Any) -> bool:
        """False if the node must be written anew as a whole."""
        in_flow, is_list = not node.is_block, isinstance(node.event, events.SequenceStartEvent)
        if (in_flow or is_list) and any(child.start == child.end for child in node.children):
            return False  # an empty value has no certain place there
        if is_list:
            if not isinstance(new, list) or len(new) != len(node.children) or len(old) != len(new):
                return False
            for child, was, value in zip(node.children, old, new, strict=True):
                self._visit(child, was, value, None, in_flow)
            return True
        if not isinstance(node.event, events.MappingStartEvent) or not isinstance(new, dict):
            return False
        keys, values = node.children[::2], node.children[1::2]
        if not keys or old.keys() - new.keys() or any(key.is_alias for key in keys):
            return False
        own = {key.event.value: (key, value) for key, value in zip(keys, values, strict=True)}
        merged = own.pop(_MERGE)[1] if _MERGE in own and _MERGE not in old else None
        if merged and self._dangles(merged):
            return False
        waits = merged and any(n.event.anchor in self._changed for n in merged.walk())
        for name, (key, value) in own.items():
            self._visit(value, old[name], new[name], key, in_flow)
        for name, item in new.items():
            if name not in own and (name not in old or not (waits or _same(old[name], item))):
                self._append(node, name, item)
        return True

    def _append(self, mapping: _Node, name: str, value: Any) -> None:
        at, key = mapping.children[-1].end, _flow(name)
        if mapping.is_block:
            at, column = self._text.index("\n", at), self._column(mapping.children[0].start)
            gap = "\n" if column else "\n\n"
            entry = f"{gap}{' ' * column}{key}{_after_key(value, column, len(key))}"
        else:
            entry = f", {key}: {_flow(value)}"
        self._splices.append((at, at, entry))

    def _dangles(self, node: _Node) -> bool:
        """Whether it uses an anchor that this pass has removed."""
        aliases = (n.event.anchor for n in node.walk() if n.is_alias)
        return bool(self._removed) and not self._removed.isdisjoint(aliases)

    def _column(self, position: int) -> int:
        return position - self._text.rfind("\n", 0, position) - 1


def _same(one: Any, other: Any) -> bool:
    return bool(one == other) or repr(one) == repr(other)  # NaN is not equal to itself


def _after_key(value: Any, column: int, key_width: int) -> str:
    """The colon and the value of a key in a block mapping: on its line, if there is room."""
    line, indent = _flow(value), " " * (column + 2)
    if column + key_width + len(line) + 2 <= _WIDTH or not isinstance(value, dict | list):
        return f": {line}"
    if isinstance(value, dict):
        keys = {_flow(key): item for key, item in value.items()}
        entries = (key + _after_key(item, column + 2, len(key)) for key, item in keys.items())
        return ":" + "".join(f"\n{indent}{entry}" for entry in entries)
    if any(isinstance(item, dict | list | str) for item in value):
        return ":" + "".join(f"\n{indent}- {_flow(item)}" for item in value)
    wrapper = textwrap.TextWrapper(_WIDTH, indent, indent, break_long_words=False)
    return f": [\n{wrapper.fill(line[1:])}"


def _flow(value: Any) -> str:
    """On one line, and exactly."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_flow(key)}: {_flow(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value).replace("inf", ".inf").replace("nan", ".nan")
    if isinstance(value, str):
        return value if _WORD.fullmatch(value) else json.dumps(value, ensure_ascii=False)
    return json.dumps(value)

"""Change single keys of a scenario without editing its file."""

import re
from typing import Any

from ...plants.settings import Key, SettingError
from .errors import ScenarioError
from .yaml_text import parse

_STEP = re.compile(r"\[(\d+)\]|\.?([^.\[]+)")


def parse_assignment(text: str, option: str = "--set") -> tuple[str, Any]:
    """Split KEY=VALUE. The value is YAML."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ScenarioError(f"{option} {text}: expected KEY=VALUE, such as time.duration=100.")
    return key.strip(), parse(value, f"{option} {key}")[0]


def override(data: dict[str, Any], key: str, value: Any) -> tuple[Key, ...]:
    """Set a key such as `events[0].at` in place, making missing mappings. Return its path."""
    path: list[Key] = []
    node: Any = data
    rest = key
    while True:
        step, rest = _next_step(node, rest, path)
        path.append(step)
        if not rest:
            node[step] = value
            return tuple(path)
        if isinstance(node, dict) and node.get(step) is None:
            node[step] = {}
        node = node[step]


def _next_step(node: Any, rest: str, path: list[Key]) -> tuple[Key, str]:
    if isinstance(node, dict):
        # A name may hold dots and brackets itself.
        text = rest.removeprefix(".")
        names = [name for name in node if re.match(rf"{re.escape(str(name))}($|[.\[])", text)]
        if names:
            longest = max(names, key=len)
            return longest, text[len(longest) :]
    match = _STEP.match(rest)
    if match is not None:
        step, after = match[1] or match[2], rest[match.end() :]
        if isinstance(node, dict) and match[2]:
            return step, after
        if isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            return int(step), after
    holds = f"a list of {len(node)}, counted from 0" if isinstance(node, list) else "no such part"
    raise SettingError(f"cannot override '{rest}' here: this key holds {holds}.", *path)

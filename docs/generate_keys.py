"""Write scenario-keys.md from the schema: `python docs/generate_keys.py`."""

import json
from pathlib import Path

from mpcsim.sim.scenario.spec import json_schema

PAGE = Path(__file__).with_name("scenario-keys.md")
HEAD = """# Scenario keys

Every key of format 1. [Scenario files](scenarios.md) explains how they fit together. This page is
written from the schema by `python docs/generate_keys.py`.
"""
SIMPLE = {"boolean": "true or false", "integer": "whole number", "string": "text"}


def objects(schema):
    """The forms of a definition that have keys."""
    return [form for form in schema.get("anyOf", [schema]) if "properties" in form]


def value_of(schema, found):
    """Describe a value, and note the definitions that it refers to."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        found.append(name)
        return f"[{name}](#{name.lower()})"
    if "anyOf" in schema:
        forms = [value_of(form, found) for form in schema["anyOf"] if form.get("type") != "null"]
        return " or ".join(forms).replace("number or number", "number")
    if "enum" in schema or "const" in schema:
        choices = schema.get("enum", [schema.get("const")])
        return ", ".join(f"`{json.dumps(choice).strip(chr(34))}`" for choice in choices)
    kind = schema.get("type", "any value")
    if isinstance(kind, list):
        return " or ".join(SIMPLE.get(one, one) for one in kind)
    if kind == "array":
        return f"[{value_of(schema.get('items', {}), found)}, ...]"
    if kind == "object" and "file" in schema.get("properties", {}):
        return "{file: ...}"
    if kind == "object" and isinstance(values := schema.get("additionalProperties"), dict):
        return f"{{name: {value_of(values, found)}}}"
    return SIMPLE.get(kind, kind)


def section(title, schema, found):
    lines = [f"\n## {title}"]
    for form in objects(schema):
        about = " ".join(form.get("description", "").split())
        lines += [f"\n{about}\n", "| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, entry in form["properties"].items():
            is_required = key in form.get("required", []) or key == "type"
            stated = entry.get("default") not in (None, "", [])
            default = (
                "required" if is_required else f"`{json.dumps(entry['default'])}`" if stated else ""
            )
            meaning = " ".join(entry.get("description", "").split()).replace("|", "\\|")
            lines.append(f"| `{key}` | {value_of(entry, found)} | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def page():
    schema, found, done = json_schema(), [], set()
    text = HEAD + section("The file", schema, found)
    while found:
        name, inner = found.pop(0), []
        if name not in done:
            done.add(name)
            text += section(name, schema["$defs"][name], inner)
            found[:0] = inner
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

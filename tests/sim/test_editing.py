import pytest

from mpcsim.sim.scenario.editing import edited
from mpcsim.sim.scenario.overrides import override
from mpcsim.sim.scenario.plain import Copier
from mpcsim.sim.scenario.yaml_text import parse

CASES = {
    "a value": ("a:   {x: 1.50,  y: 2}  # °C\n", {"a.y": 3}, "a:   {x: 1.50,  y: 3}  # °C\n"),
    "new keys": (
        "a:\n    x: 1  # one\n# next\nb: {y: 2}",
        {"a.z": "no: 1", "b.z": [1e-9, None], "c": True},
        'a:\n    x: 1  # one\n    z: "no: 1"\n# next\nb: {y: 2, z: [1e-09, null]}\n\nc: true\n',
    ),
    "an empty value": ("a:   # none\nb: 1\n", {"a.x": 1}, "a: {x: 1}   # none\nb: 1\n"),
    "an empty value in braces": ("a: {x, y: }\n", {"a.x": 1}, "a: {x: 1, y: null}\n"),
    "a block": ("a:\n  x: 1\n  y: 2\nb: 1\n", {"a": {"x": 3}}, "a: {x: 3}\nb: 1\n"),
    "a list": (
        "a:\n- x: 1\n- [2]\n",
        {"a[0].y": 2, "a[1]": []},
        "a:\n- x: 1\n  y: 2\n- []\n",
    ),
    "folded text": ("a: >-\n  b\n  c\n\nd: 1\n", {"a": "e"}, "a: e\n\nd: 1\n"),
    "an anchor": ("a: &n {x: 1}\nb: *n\n", {"a.x": 2}, "a: &n {x: 2}\nb: {x: 1}\n"),
    "an alias": ("a: &n {x: 1}\nb: *n\n", {"b.x": 2}, "a: &n {x: 1}\nb: {x: 2}\n"),
    "both alike": ("a: &n {x: 1}\nb: *n\n", {"a.x": 2, "b.x": 2}, "a: &n {x: 2}\nb: *n\n"),
    "an anchored number": ("a: &n 1\nb: [*n, 5]\n", {"a": 2}, "a: 2\nb: [1, 5]\n"),
    "a merge": (
        "a: &n {x: 1, y: 2}\nb: {<<: *n, z: 3}\n",
        {"a.x": 5},
        "a: &n {x: 5, y: 2}\nb: {<<: *n, z: 3, x: 1}\n",
    ),
    "a merge that would gain a key": (
        "a: &n {x: 1}\nb: {<<: *n}\n",
        {"a.y": 5},
        "a: &n {x: 1, y: 5}\nb: {x: 1}\n",
    ),
}


@pytest.mark.parametrize(("text", "changes", "expected"), CASES.values(), ids=CASES)
def test_only_what_differs_is_written_anew(text, changes, expected):
    data = Copier().plain(parse(text, "test")[0])
    for key, value in changes.items():
        override(data, key, value)
    assert edited(text, data, "test") == expected


def test_a_long_list_is_wrapped_and_exact():
    old, new = [k / 7 for k in range(60)], [k / 3e7 for k in range(60)]
    text = edited(f"a:\n  b: {old}  # kept\n  c: {old}\n", {"a": {"b": new, "c": old}}, "test")
    assert parse(text, "test")[0] == {"a": {"b": new, "c": old}}
    assert text.endswith(f"]  # kept\n  c: {old}\n")
    assert max(map(len, text.splitlines()[:-2])) <= 100

import re
import runpy
from pathlib import Path

import pytest

from mpcsim import sim
from mpcsim.sim.scenario import yaml_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert runpy.run_path("example.py", run_name="__main__")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "yaml")], ids=lambda p: p.name)
def test_the_yaml_examples_parse_and_whole_scenarios_run(page):
    for text in blocks(page, "yaml"):
        data = yaml_text.parse(text, page.name)[0]
        assert isinstance(data, dict)
        if {"time", "model", "controllers"} <= data.keys() and "file:" not in text:
            assert (sim.run(data).metrics["status"] == "finished").all()


@EACH_PAGE
def test_links_lead_somewhere(page):
    text = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [
        page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme
    ] == []


def test_the_list_of_keys_is_true_to_the_schema():
    generator = runpy.run_path(str(ROOT / "docs" / "generate_keys.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"]()

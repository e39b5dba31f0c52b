"""The manual's examples run, and its links lead somewhere.

A `text` block right after a `python` block, or after an `sh` block of `mpcsim` commands, must equal
what that block prints, except for spacing and with `...` for anything left out. A block that opens
with `csv NAME` is a file that the page's commands read.
"""

import re
import runpy
import shlex
from functools import cache
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app
from mpcsim.sim.scenario import yaml_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"  # its steps build on each other, so it has its own tests
EXAMPLE_PAGES = [page for page in PAGES if page != TUTORIAL]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def each_page_with(find):
    return pytest.mark.parametrize("page", [*filter(find, EXAMPLE_PAGES)], ids=lambda p: p.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def examples(page, language):
    """Each block, with the text that it is said to print. That is empty if none is quoted."""
    body = r"((?:(?!```).*\n)*)```\n"
    pattern = rf"^```{language}\n{body}(?:\n*```text\n{body})?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.M)


def quoted_commands(page):
    return [(commands, quoted) for commands, quoted in examples(page, "sh") if quoted]


def agrees(quoted, printed):
    parts = (re.escape(" ".join(part.split())) for part in quoted.split("..."))
    return re.fullmatch(".*".join(parts), " ".join(printed.split())) is not None


def test_a_quotation_may_differ_only_in_spacing_and_omissions():
    assert agrees("...\ngain  0.5\n...", "fit\ngain 0.5 lag 2\n")
    assert not agrees("gain 0.5", "gain 0.6")
    assert not agrees("gain 0.5", "gain 0.5 lag 2")
    assert not agrees("... lag ... gain ...", "gain 0.5 lag 2")


@each_page_with(lambda page: blocks(page, "python"))
def test_the_python_examples_run_and_print_what_is_quoted(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    codes, quotations = zip(*examples(page, "python"), strict=True)
    Path("example.py").write_text('print("\\f")\n'.join(codes), encoding="utf-8")
    runpy.run_path("example.py", run_name="__main__")
    for quoted, printed in zip(quotations, capsys.readouterr().out.split("\f"), strict=True):
        assert not quoted or agrees(quoted, printed), printed


def output_of(line):
    program, *words = shlex.split(line, comments=True)
    assert program == "mpcsim"
    words += ["--workers", "1"] * (words[0] in ("compare", "tune"))  # quicker, and the same result
    return CliRunner().invoke(app, words, catch_exceptions=False).stdout


@cache  # pages with the same commands share one run
def outputs_of(scripts):
    return ["".join(map(output_of, script.splitlines())) for script in scripts]


@each_page_with(quoted_commands)
def test_the_commands_print_what_is_quoted(page, tmp_path, monkeypatch, no_images):
    monkeypatch.chdir(tmp_path)
    for name, text in blocks(page, r"csv (\S+)"):
        Path(name).write_text(text, encoding="utf-8")
    scripts, quotations = zip(*quoted_commands(page), strict=True)
    for quoted, printed in zip(quotations, outputs_of(scripts), strict=True):
        assert agrees(quoted, printed), printed


@each_page_with(lambda page: blocks(page, "yaml"))
def test_the_yaml_examples_parse_and_whole_scenarios_run(page):
    for text in blocks(page, "yaml"):
        data = yaml_text.parse(text, page.name)[0]
        assert isinstance(data, dict)
        if {"time", "model", "controllers"} <= data.keys() and "file:" not in text:
            assert (sim.run(data).metrics["status"] == "finished").all()


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def links(page):
    """The file of each link within the project, and its heading if it names one."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [((page.parent / (file or page.name)).resolve(), heading) for file, heading in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@EACH_PAGE
def test_links_lead_somewhere(page):
    for file, heading in set(links(page)):
        assert file.exists()
        assert not heading or heading in anchors(file)


def test_the_script_draws_the_pictures_that_the_pages_show():
    folder = (ROOT / "docs" / "pictures").resolve()
    shown = {file.stem for page in PAGES for file, _ in links(page) if file.parent == folder}
    assert shown == set(runpy.run_path(str(ROOT / "docs" / "draw_pictures.py"))["PICTURES"])


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [
        page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme
    ] == []


def test_the_list_of_keys_is_true_to_the_schema():
    generator = runpy.run_path(str(ROOT / "docs" / "generate_keys.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"]()

"""The interactive view, in the system's Chromium. No page may raise an error or use the network."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from loops import qp, siso, transfer

from mpcsim import sim
from mpcsim.sim.figures.catalogue import plots_of
from mpcsim.sim.figures.plot import Plot
from mpcsim.sim.report.content import Report, Section
from mpcsim.sim.report.explorer import view
from mpcsim.sim.report.page import write_page
from mpcsim.sim.report.run import run_report

QUIET = ["background-networking", "component-update", "gpu", "quic", "sync"]
NAMES = ["</script><script>alert(1)</script>", "<!--<script>", "__proto__", "constructor"]
NAMES += ["<b>%{y}</b> &amp; $x^2$", '<img src="none.png" onerror="alert(1)">[1]']
MESSAGE = "one\u2028two</script><u>"
FIRST_ORDER = {"gain": 1, "lags": [5]}


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("MPCSIM_REQUIRE_BROWSER") else pytest.skip
        give_up("there is no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = [f"--disable-{feature}" for feature in QUIET]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="module")
def faults():
    return []


@pytest.fixture(autouse=True)
def no_faults(faults):
    yield
    found, faults[:] = list(faults), []
    assert found == []


@pytest.fixture(scope="module")
def visit(browser, faults):
    def visit(path, **options):
        page = browser.new_page(viewport={"width": 1200, "height": 1200}, **options)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda message: faults.append(message.text))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        own = (path.as_uri(), "data:")
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(path.as_uri())
        return page

    return visit


def written(explorer, folder):
    write_page(Report("", "", [Section("Trends", [explorer])]), folder / "view.html")
    return folder / "view.html"


def labels(page):
    return page.locator(".row h3 .name").all_text_contents()


def windows(page):
    """The ticks at the ends of each drawn time axis."""
    return page.eval_on_selector_all(".js-plotly-plot", "all => all.map(p => p.layout.xaxis.range)")


def traces(page, row, name):
    every = page.locator(".chart").nth(row).evaluate("plot => plot.data")
    return [trace for trace in every if trace["name"] == name]


def readout(page, row):
    """The cells of a row's table, by their line's name."""
    rows = page.locator(".readout").nth(row).locator("tr")
    cells = rows.evaluate_all("all => all.map(r => [...r.cells].map(cell => cell.textContent))")
    return {first: rest for first, *rest in cells}


def place_of(page, row, share):
    """The point on the screen at a share of a row's time axis."""
    box = page.locator(".nsewdrag").nth(row).bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def drag(page, start, end):
    before = page.input_value("#from")
    page.mouse.move(*place_of(page, 1, start))
    page.mouse.down()
    page.mouse.move(*place_of(page, 1, end), steps=2)
    page.mouse.up()
    page.wait_for_function("before => document.querySelector('#from').value !== before", arg=before)


def show_times(page, start, end):
    for box, time in (("#to", end), ("#from", start)):
        page.fill(box, str(time))
        page.press(box, "Enter")


@pytest.fixture(scope="module")
def result():
    return sim.run(
        {
            "time": {"sample": 0.5, "duration": 100, "unit": "min"},
            "inputs": {"steam": {"min": -2, "max": 1.2, "unit": "t/h"}},
            "disturbances": {"feed": {"count": 120}},
            "outputs": {"top": {"setpoint": 1, "noise": 0.01, "unit": "°C"}},
            "model": transfer({"top": {"steam": FIRST_ORDER, "feed[7]": FIRST_ORDER}}),
            "controllers": {"quick": qp(10), "calm": qp(10, move_weights=20)},
            "events": [
                {"at": 30, "disturbance": {"feed[7]": 0.5}},
                {"at": 50, "sensor": {"top": "missing"}, "limits": {"steam": {"max": 0.9}}},
                {"at": 60, "sensor": {"top": "ok"}},
            ],
        }
    )


@pytest.fixture(scope="module")
def opened(visit, result, tmp_path_factory):
    return visit(written(view.explorer_of(result), tmp_path_factory.mktemp("view")))


@pytest.fixture
def page(opened):
    """Plotly takes seconds to start, so tests share a page, and leave it as it opened."""
    yield opened
    opened.fill("#search", "")
    for choice in ("#events", "#plans"):
        opened.select_option(choice, index=0)
    opened.eval_on_selector_all(
        "#show-opening, #whole, #controllers input:not(:checked)",
        "all => { all.forEach(control => control.click()); scrollTo(0, 0); }",
    )


def logged(result, controller, column):
    return result.trajectories.query("controller == @controller")[column].to_numpy()


def test_it_draws_and_reads_what_was_logged(page, result):
    assert labels(page) == ["top (°C)", "steam (t/h)"]
    for row, name, shape in ((0, "top", "linear"), (1, "steam", "hv")):
        for trace, controller in zip(traces(page, row, "value"), ["quick", "calm"], strict=True):
            drawn = np.interp(range(201), trace["x"], trace["y"])
            np.testing.assert_array_equal(drawn, logged(result, controller, name))
            assert trace["line"]["shape"] == shape
    (limit,), readings = traces(page, 1, "max"), traces(page, 0, "reading")[0]
    assert (limit["x"], limit["y"]) == ([0, 99, 100, 200], [1.2, 1.2, 0.9, 0.9])
    gaps = [x for x, y in zip(readings["x"], readings["y"], strict=True) if y is None]
    assert (gaps[0], gaps[-1]) == (100, 119)

    page.mouse.move(*place_of(page, 0, 0.55))
    top, steam = readout(page, 0), readout(page, 1)
    assert top["at 55 min"] == ["value", "reading"]
    assert (top["setpoint"], top["no reading"], steam["max"]) == (["1"], ["now"], ["0.9"])
    assert float(steam["calm"][0]) == pytest.approx(logged(result, "calm", "steam")[110], abs=1e-3)

    page.get_by_label("quick").uncheck()
    assert [trace["y"][5] for trace in traces(page, 0, "value")] == [
        logged(result, "calm", "top")[5]
    ]
    assert "quick" not in readout(page, 0)
    page.get_by_label("calm").uncheck()
    assert traces(page, 0, "value") == []


def test_all_rows_zoom_together_by_mouse_and_by_keys(page):
    drag(page, 0.25, 0.5)
    assert windows(page) == [[50, 100]] * 2
    page.keyboard.down("Shift")
    drag(page, 0.25, 0.45)
    page.keyboard.up("Shift")
    assert windows(page) == [[40, 90]] * 2
    page.get_by_label("Later").click()
    assert windows(page) == [[65, 115]] * 2
    page.mouse.dblclick(*place_of(page, 0, 0.5))
    assert windows(page) == [[0, 200]] * 2

    show_times(page, 90, 1000)
    assert windows(page) == [[180, 200]] * 2
    page.focus("#rows")
    for key in ("Home", "ArrowRight", "ArrowRight", "ArrowRight", "ArrowLeft", "+"):
        page.keyboard.press(key)
    assert "at 1 min" in readout(page, 1)
    assert windows(page) == [[1, 11]] * 2


def test_signals_are_found_and_only_those_near_the_screen_are_drawn(page):
    page.fill("#search", "FEED 11")
    page.press("#search", "Enter")
    assert labels(page) == [f"feed[{k}]" for k in (11, *range(110, 120))]
    page.fill("#search", "t/h")
    page.focus("#show-opening")
    page.keyboard.press("Tab")
    page.keyboard.press("Space")
    assert labels(page)[:2] == ["steam (t/h)", "feed[11]"]
    page.get_by_label("Remove steam").click()
    assert labels(page)[0] == "feed[11]"

    page.fill("#search", "")
    page.get_by_role("button", name="All", exact=True).click()
    show_times(page, 25, 75)
    assert len(labels(page)) == 122
    assert 3 < windows(page).count([50, 150]) < 10
    page.locator(".row").last.scroll_into_view_if_needed()
    page.locator(".row").last.locator(".js-plotly-plot").wait_for()
    assert windows(page)[-1] == [50, 150]


def test_events_and_plans(page, result):
    page.get_by_label("Next event").click()
    assert page.text_content("#event") == "30 min · disturbance: feed[7] · set to 0.5"
    assert labels(page)[0] == "feed[7]"
    assert readout(page, 0) == {"at 30 min": ["value"], "all controllers": ["0.5"]}
    assert windows(page) == [[52, 92]] * 3
    page.get_by_label("Next event").click()
    assert "feed[7]" not in labels(page)

    page.select_option("#events", index=0)
    page.get_by_label("calm").uncheck()
    page.select_option("#plans", index=2)
    (drawn,) = traces(page, 1, "plan")
    plan = result.plan("quick", drawn["x"][0] * 0.5)
    np.testing.assert_array_equal(np.multiply(drawn["x"], 0.5), plan["time"])
    np.testing.assert_allclose(drawn["y"], plan["steam"])
    np.testing.assert_allclose(traces(page, 0, "plan")[0]["y"], plan["top"])
    bound = plan["time"][plan["steam.limit"] == "max"]
    told = f"◆ quick: max ({bound.min():g} to {bound.max():g} min)"
    assert page.locator(".binds").nth(1).text_content() == told
    page.click("#show-bound")
    assert labels(page) == ["steam (t/h)"]


@pytest.fixture(scope="module")
def odd_report(visit, tmp_path_factory):
    """A whole report, with awkward names everywhere and a last controller that diverges."""
    loops = {NAMES[3]: {"output": NAMES[4], "gain": -20, "integral": 1}}
    wild = {"optimizer": {"type": "pid", "loops": loops}}
    result = sim.run(
        siso(
            time={"sample": 1, "duration": 20, "unit": "<i>s</i>"},
            inputs={name: {"max": 0.5, "unit": "<br>"} for name in NAMES[:4]},
            outputs={name: {"setpoint": 1, "unit": "<br>"} for name in NAMES[4:]},
            model=transfer({NAMES[4]: {NAMES[3]: FIRST_ORDER}, NAMES[5]: {NAMES[0]: FIRST_ORDER}}),
            controllers={**{name: qp(5) for name in NAMES[:-1]}, NAMES[-1]: wild},
            events=[{"at": 2, "manual": {NAMES[2]: True}}],
        )
    )
    result = replace(result, events=result.events.assign(message=MESSAGE))
    path = tmp_path_factory.mktemp("odd") / "report.html"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plot, "png", b"image")
        write_page(run_report(result, plots_of(result)), path)
    page = visit(path)
    page.click("#show-found")
    page.locator("#rows").evaluate("rows => rows.scrollIntoView()")
    page.locator(".js-plotly-plot").first.wait_for()
    return page, path


def test_a_run_that_diverged_sets_the_scale_only_if_it_is_alone(odd_report):
    page, _ = odd_report
    chart, others = page.locator(".chart").first, page.locator("#controllers input").all()[:-1]
    assert chart.evaluate("plot => plot.layout.yaxis.range[0]") > -1
    for box in others:
        box.dispatch_event("click")
    assert chart.evaluate("plot => plot.layout.yaxis.range[0]") < -1e4
    for box in others:
        box.dispatch_event("click")


def test_names_stay_text(odd_report):
    page, _ = odd_report
    assert labels(page) == [f"{name} (<br>)" for name in (*NAMES[4:], *NAMES[:4])]
    switches = page.locator("#controllers label").all_text_contents()
    assert switches == [*NAMES[:-1], f"{NAMES[-1]} (diverged)"]
    page.select_option("#plans", index=2)
    page.select_option("#events", index=1)
    assert page.text_content("#event") == f"2 <i>s</i> · manual: __proto__ · {MESSAGE}"
    assert list(readout(page, 0)) == ["at 2 <i>s</i>", *NAMES, "max"]
    assert all(name in "".join(page.locator(".binds").all_text_contents()) for name in NAMES[:-1])
    assert page.locator("#explorer :is(b, i, u, br, img, script)").count() == 0
    texts = page.locator(".chart text").all_text_contents()
    assert np.isfinite([float(text) for text in texts]).sum() > 20


def test_the_page_reads_in_a_narrow_window_in_print_and_without_scripts(visit, odd_report):
    page, path = odd_report
    page.set_viewport_size({"width": 380, "height": 800})
    page.locator(".row").first.scroll_into_view_if_needed()
    page.wait_for_function("document.querySelector('.chart').layout.width < 380")
    assert page.evaluate("document.querySelector('#explorer').scrollWidth") <= 380
    assert "needs scripts" not in page.inner_text("main")
    page.emulate_media(media="print")
    plain = visit(path, java_script_enabled=False)
    for each in (page, plain):
        assert not each.is_visible("#explorer")
        assert each.locator("figure:visible").count() > 0
    assert "needs scripts" in plain.inner_text("main")


def test_a_million_rows_keep_their_peaks_and_their_digits(visit, tmp_path, monkeypatch):
    """Synthetic: a wiggle of 0.001 on a level of a million, at times up to a hundred million."""
    rows, sample, peak = 1_000_001, 100.25, 777_777
    short = sim.run(siso(y={}, duration=1))
    ticks, columns = np.arange(rows), short.trajectories.columns[3:]
    wiggle = 1e6 + 1e-3 * np.sin(ticks / 7)
    wiggle[[123_456, peak]] = 1e6 - 0.004, 1e6 + 0.005
    table = short.trajectories.iloc[np.zeros(rows, dtype=int)].reset_index(drop=True)
    table[columns] = np.nan
    table = table.assign(time=ticks * sample, y=wiggle, u=np.cos(ticks), **{"y.measured": wiggle})
    scenario = sim.load(siso(y={}, sample=sample, duration=(rows - 1) * sample))
    monkeypatch.setattr(view, "sample_plans", lambda result: {})
    monkeypatch.setattr(view, "signals_that_matter", lambda result, count: ["y"])
    file = written(
        view.explorer_of(replace(short, scenario=scenario, trajectories=table)), tmp_path
    )
    assert file.stat().st_size < 18e6

    page = visit(file)
    (trace,) = traces(page, 0, "value")
    assert len(trace["y"]) < 2000
    assert (min(trace["y"]), max(trace["y"])) == (wiggle.min(), wiggle.max())
    assert trace["x"][np.argmax(trace["y"])] == peak
    assert page.is_visible("#thinned")

    show_times(page, (peak - 200) * sample, (peak + 200) * sample)
    assert page.text_content(".row h3 .last") == "thinned: peaks of every 6 samples"
    (trace,) = traces(page, 0, "value")
    np.testing.assert_array_equal(trace["y"], wiggle[trace["x"]])
    assert len(trace["y"]) > 120
    assert "1000000.004" in page.locator(".ytick").all_text_contents()
    show_times(page, (peak - 5) * sample, (peak + 5) * sample)
    page.mouse.move(*place_of(page, 0, 0.5))
    assert readout(page, 0) == {"at 77972144.25": ["value"], "c": ["1000000.005"]}
    page.mouse.move(*place_of(page, 0, 0.6))
    assert readout(page, 0)["c"][0].startswith("≈")

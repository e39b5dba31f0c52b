"""The report's interactive view, beside a plain plotly page of the same trends.

Needs the `dev` extra, and `chromium` on the PATH. Times in the browser are its renderer's CPU time.
"""

import shutil
import tempfile
import time
from pathlib import Path

import plotly.graph_objects as go
from harness import print_table, start
from playwright.sync_api import sync_playwright
from plotly.subplots import make_subplots

from mpcsim import sim
from mpcsim.sim.report.content import Report, Section
from mpcsim.sim.report.explorer.view import explorer_of
from mpcsim.sim.report.page import write_page
from mpcsim.sim.results.highlights import signals_that_matter

QUIET = ["background-networking", "component-update", "gpu", "quic", "sync"]
PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
OUR_ZOOM = "end => document.getElementById('zoom-in').click()"
PLAIN_ZOOM = """async end => {
    const plot = document.querySelector('.js-plotly-plot');
    await Plotly.relayout(plot, {'xaxis.range': [end / 4, 3 * end / 4]});
}"""
LOOP = {"u": {"output": "y", "gain": 0.5, "integral": 10}}
MILLION_ROWS = {
    "time": {"sample": 1, "duration": 1_000_000},
    "inputs": {"u": {}},
    "outputs": {"y": {"setpoint": 1, "noise": 0.1}},
    "model": {"type": "transfer", "channels": {"y": {"u": {"gain": 2, "lags": [10]}}}},
    "controllers": {"pid": {"period": 5, "optimizer": {"type": "pid", "loops": LOOP}}},
}


def write_ours(result, path):
    write_page(Report("", "", [Section("Trends", [explorer_of(result)])]), path)


def write_plain(result, path):
    """A row for each signal, on one time axis, with every sample of its value and its reading."""
    spec, table = result.scenario.spec, result.trajectories
    names = [*spec.y.names, *spec.v.names]
    figure = make_subplots(len(names), shared_xaxes=True, vertical_spacing=0.1 / len(names))
    for row, name in enumerate(names, start=1):
        for column in table.columns.intersection([name, f"{name}.measured"]):
            figure.add_trace(go.Scatter(x=table["time"], y=table[column], mode="lines"), row, 1)
    figure.update_layout(height=170 * len(names)).write_html(path)


def renderer_times(browser, path, zoom, end):
    """The seconds to the first drawing, and those of a zoom with all signals chosen."""
    page = browser.new_page(viewport={"width": 1280, "height": 1000})
    page.set_default_timeout(120_000)
    devtools = page.context.new_cdp_session(page)
    devtools.send("Performance.enable")

    def once_painted():
        page.evaluate(PAINTED)
        metrics = devtools.send("Performance.getMetrics")["metrics"]
        return next(each["value"] for each in metrics if each["name"] == "ProcessTime")

    page.goto(path.as_uri())
    page.wait_for_selector(".scatterlayer .trace", state="attached")
    first = once_painted()
    page.evaluate("document.getElementById('show-found')?.click()")
    before = once_painted()
    page.evaluate(zoom, end)
    zoomed = once_painted() - before
    page.close()
    return first, zoomed


def rows(browser, path):
    for case, scenario in (("refinery, 128 signals", "refinery"), ("a million rows", MILLION_ROWS)):
        result = sim.run(scenario)
        signals_that_matter(result, 1)  # the rest of the report has judged the run by then
        figures, end = [], result.scenario.spec.time.duration
        for write, zoom in ((write_ours, OUR_ZOOM), (write_plain, PLAIN_ZOOM)):
            started = time.process_time()
            write(result, path)
            written = time.process_time() - started, path.stat().st_size / 1e6
            figures.append([*written, *renderer_times(browser, path, zoom, end)])
        measures = ("writing (s)", "size (MB)", "first draw (s)", "zoom (s)")
        for measure, ours, plain in zip(measures, *figures, strict=True):
            yield case, measure, ours, plain, plain / ours


if __name__ == "__main__":
    start("The report's interactive view", "plotly", "playwright")
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        flags = [f"--disable-{feature}" for feature in QUIET]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        header = ["Run", "Measure", "mpcsim", "Plain plotly", "Ratio"]
        print_table(header, rows(browser, Path(folder) / "page.html"))

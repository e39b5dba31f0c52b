"""Draw the manual's pictures into docs/pictures: `python docs/draw_pictures.py [NAME ...]`.

With no name it draws them all. A picture is one function that returns a figure or a PNG. The
screenshots need Chromium on the PATH.
"""

import io
import re
import runpy
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from PIL import Image
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

from mpcsim import sim
from mpcsim.sim.cli import app
from mpcsim.sim.figures.plot import FAINT, INK, colour
from mpcsim.sim.figures.review import mu_plot, order_plot
from mpcsim.sim.review.topic import MuCurves, OrderLosses
from mpcsim.sim.scenario import yaml_text

DOCS = Path(__file__).resolve().parent
PICTURES = {}


def picture(draw):
    PICTURES[draw.__name__.replace("_", "-")] = draw
    return draw


def blocks(page, language):
    """Pictures are drawn from a page's own examples, so that they show what the reader sees."""
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)


def first_yaml(page):
    return yaml_text.parse(blocks(page, "yaml")[0], page)[0]


def example(page, title):
    return sim.run(first_yaml(page) | {"name": title})


def command(line):
    CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)


@cache
def heater():
    """The tutorial's scenario, after its third step."""
    Path("step_test.py").write_text(blocks("tutorial.md", "python")[0], "utf-8")
    runpy.run_path("step_test.py")
    command(blocks("tutorial.md", "sh")[0])
    return sim.load("heater.yaml").data | first_yaml("tutorial.md")


def only(scenario, *controllers):
    """A shipped scenario without its other controllers."""
    data = sim.load(scenario).data
    return data | {"controllers": {name: data["controllers"][name] for name in controllers}}


def reviewed(scenario, controller, kind):
    """The data behind one figure of a controller's review."""
    topics = sim.check(only(scenario, controller)).topics[controller]
    return next(detail for topic in topics for detail in topic.details if isinstance(detail, kind))


@cache
def fit_column():
    """Run the command of fit.md on a synthetic test, with noise and one false reading."""
    plant, time = sim.load("wood-berry").model.plant(), np.arange(600)
    inputs = [1.95, 1.71] + 0.02 * np.sign(np.sin(time[:, None] / [19, 31])) * (time > 30)[:, None]
    outputs = np.random.default_rng(0).normal(0, 0.02, inputs.shape)
    for row, moved in zip(outputs, inputs, strict=True):
        row += plant.outputs
        plant.step(moved)
    outputs[333, 0] += 1
    columns = ["Time (min)", "reflux (lb/min)", "steam (lb/min)", "top (wt%)", "bottom (wt%)"]
    table = pd.DataFrame(np.column_stack([time, inputs, outputs]), columns=columns)
    table.to_csv("column.csv", index=False)
    command(blocks("fit.md", "sh")[0].splitlines()[0])


@contextmanager
def report_of(scenario):
    """Its page, open in the system's Chromium."""
    if not Path(scenario).exists():
        command(f"mpcsim run {scenario} --out {scenario}")
    quiet = [f"--disable-{it}" for it in ("background-networking", "component-update", "sync")]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        # Only the trends that are on screen get drawn.
        page = browser.new_page(viewport={"width": 1100, "height": 3000})
        page.goto(Path(scenario, "report.html").resolve().as_uri())
        page.wait_for_selector(".row:last-child .js-plotly-plot")
        yield page


def screenshot(page, first, last):
    """From the top of one element to the bottom of another, with a margin."""
    start, end = (page.locator(element).first.bounding_box() for element in (first, last))
    top, bottom = max(start["y"] - 12, 0), end["y"] + end["height"] + 8
    return page.screenshot(clip={"x": 0, "y": top, "height": bottom - top, "width": 1100})


@picture
def report():
    with report_of("siso-mismatch") as page:
        return screenshot(page, "header", "#rows")


@picture
def outcome():
    with report_of("wood-berry") as page:
        return screenshot(page, "#section-1", "#section-1")


@picture
def explorer():
    with report_of("wood-berry") as page:
        for other in ("tracking", "pid", "readings"):
            page.get_by_label(other, exact=True).uncheck()
        page.select_option("#plans", label="Plans at 80 min: economic, tracking")
        for end, time in {"#from": "60", "#to": "160"}.items():
            page.fill(end, time)
            page.locator(end).blur()
        page.wait_for_timeout(1000)
        return screenshot(page, "#explorer", "#rows")


@picture
def model_and_plant():
    return sim.run(only("wood-berry", "pid")).plot("model")


@picture
def fit():
    fit_column()
    return Path("fitted.png").read_bytes()


@picture
def fit_steps():
    fit_column()
    return Path("fitted-steps.png").read_bytes()


@picture
def tutorial_fit():
    heater()
    return Path("heater.png").read_bytes()


@picture
def tutorial_run():
    return sim.run(heater()).plot()


@picture
def tutorial_study():
    return sim.compare(heater(), runs=32, workers=1).plot("spread")


@picture
def scenario():
    return sim.run(first_yaml("scenarios.md")).plot()


@picture
def remedy():
    return sim.run(only("siso-mismatch", "target-only", "filtered")).plot()


@picture
def study():
    return sim.compare("siso-mismatch", runs=16, workers=1).plot("parameters")


@picture
def sweep():
    grid = {
        "plant.parameters.gain": [-1, -0.8, -0.6, -0.4, -0.2],
        "controllers.filtered.estimator.filter": [0.3, 0.45, 0.6, 0.75, 0.9],
    }
    return sim.compare(only("siso-mismatch", "filtered"), sweep=grid, workers=1).plot("map")


@picture
def tune():
    return sim.tune("wood-berry", workers=1).plot()


@picture
def imported():
    for name, text in blocks("import.md", r"csv (\S+)"):
        Path(name).write_text(text, "utf-8")
    command(blocks("import.md", "sh")[0].splitlines()[0])
    return sim.run("column.yaml").plot()


@picture
def reactor():
    return sim.run("reactor").plot()


@picture
def cycling():
    return example("../README.md", "A gain four times too small").plot()


@picture
def estimators():
    return example("methods/estimators.md", "An upset, seen through a noisy sensor").plot()


@picture
def reduced_order():
    return order_plot(reviewed("reduced-estimator", "within-5-percent", OrderLosses)).figure()


@picture
def target_lp():
    return sim.run(only("two-by-two", "mpc")).plot()


@picture
def margins():
    drifting = sim.load(only("two-by-two", "mpc"), overrides={"events[0].ramp": 70})
    return sim.run(drifting).plot("margins-1-mpc")


@picture
def collinearity():
    command("mpcsim check collinear --repair mended.yaml")
    runs = {"as shipped": sim.run("collinear"), "repaired": sim.run("mended.yaml")}
    figure, panels = pyplot.subplots(2, sharex=True, figsize=(9, 4.2), layout="constrained")
    for axes, (name, unit) in zip(panels, {"duty": "MW", "reflux": "t/h"}.items(), strict=True):
        for place, (label, run) in enumerate(runs.items()):
            rows = run.trajectories
            axes.plot(rows["time"], rows[f"{name}.target"], color=colour(place), label=label)
        axes.set_ylabel(f"{name} target ({unit})")
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set(xlabel="time (min)", xlim=(0, rows["time"].max()))
    figure.suptitle("The targets before and after the repair", x=0.01, ha="left", weight="bold")
    figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=2, frameon=False)
    return figure


@picture
def qp():
    return example("methods/qp.md", "Move weights and preview").plot()


@picture
def robust_qp():
    return example("methods/robust-qp.md", "A plant with more gain and dead time").plot()


@picture
def peak_tracking():
    return sim.run(only("uncertain-fir", "nominal", "robust")).plot()


@picture
def paper_machine():
    return sim.run(only("paper-machine", "15-modes", "all-modes", "mpc")).plot("profiles")


@picture
def pid():
    return sim.run(only("wood-berry", "economic", "pid")).plot()


@picture
def mu():
    return mu_plot(reviewed("wood-berry", "economic", MuCurves)).figure()


@picture
def stack():
    figure, axes = pyplot.subplots(figsize=(10, 5.4), layout="constrained")
    axes.set(xlim=(-3, 101), ylim=(-8, 47))
    axes.axis("off")
    axes.add_patch(pyplot.Rectangle((6.5, 12), 85, 29, fill=False, color=FAINT, linestyle="--"))
    axes.text(7.5, 38.6, "The stack: one controller", color="#666666", style="italic")
    _box(axes, 17, 32, "Estimator", "kalman, bias,\nreduced_order")
    _box(axes, 49, 32, "Target layer", "lp, robust_lp")
    _box(axes, 81, 32, "Optimizer", "qp, peak, modal,\npid, direct")
    _box(axes, 49, 18, "Monitors", "margins, mu:\nthey only report")
    _box(axes, 17, 5, "Sensors", "noise, delay, faults", "#f0f0f0")
    _box(axes, 49, 5, "Plant", "the true process", "#f0f0f0")
    _box(axes, 81, 5, "Valves", "stiction, faults", "#f0f0f0")
    _arrow(axes, [(26, 32), (40, 32)], "state and\nbiases", (33, 34.3))
    _arrow(axes, [(33, 32), (33, 26), (77, 26), (77, 28)], "state and biases", (66, 24.7))
    _arrow(axes, [(58, 32), (72, 32)], "steady-state\ntargets", (65, 34.3))
    _arrow(axes, [(49, 28), (49, 22)], "active set", (44.5, 24))
    _arrow(axes, [(85, 28), (85, 18), (58, 18)], "inputs", (71, 19.3))
    _arrow(axes, [(49, 44), (49, 36)], "setpoints, limits, costs", (49, 45.3))
    _arrow(axes, [(81, 44), (81, 36)], "setpoints, limits, weights", (81, 45.3))
    _arrow(axes, [(90, 32), (96, 32), (96, 5), (90, 5)], "inputs\n(MVs)", (96, 34.3))
    _arrow(axes, [(72, 5), (58, 5)], "valve positions", (65, 6.3))
    _arrow(axes, [(49, -4), (49, 1)], "disturbances (DVs)", (49, -5.5))
    _arrow(axes, [(40, 5), (26, 5)], "outputs (CVs)", (33, 6.3))
    _arrow(axes, [(8, 5), (2, 5), (2, 32), (8, 32)], "readings", (2, 33.3))
    _arrow(axes, [(17, 21), (17, 28)], "last inputs, and\nmeasured DVs", (17, 18.7))
    return figure


def _box(axes, x, y, title, detail, shade="#dcebf5"):
    axes.add_patch(pyplot.Rectangle((x - 9, y - 4), 18, 8, facecolor=shade, edgecolor=INK))
    axes.text(x, y + 2, title, ha="center", va="center", weight="bold", size=11)
    axes.text(x, y - 1.3, detail, ha="center", va="center", size=9)


def _arrow(axes, corners, text="", at=(0, 0)):
    axes.plot(*zip(*corners[:-1], strict=True), color=INK, linewidth=1)
    head = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", corners[-1], corners[-2], arrowprops=head)
    axes.text(*at, text, ha="center", va="center", size=9)


def png(figure):
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    pyplot.close(figure)
    return image.getvalue()


def save(drawn, path):
    """A palette keeps the file small."""
    image = Image.open(io.BytesIO(drawn if isinstance(drawn, bytes) else png(drawn)))
    colours = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    colours.save(path, optimize=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PICTURES):
        sys.exit(f"No picture is called {min(unknown)}. Choose from {', '.join(PICTURES)}.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in sys.argv[1:] or PICTURES:
            path = DOCS / "pictures" / f"{name}.png"
            save(PICTURES[name](), path)
            print(f"{path}: {path.stat().st_size // 1000} kB")

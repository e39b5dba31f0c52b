"""The step responses of the model and the plant, against theory; and labels on every row."""

import numpy as np
import pytest
from loops import qp, siso, transfer
from numpy.testing import assert_allclose

from mpcsim import sim
from mpcsim.controllers.analysis.collinearity import near_collinear
from mpcsim.sim.figures.catalogue import plots_of
from mpcsim.sim.figures.gains import gain_plot
from mpcsim.sim.figures.model import model_matrix
from mpcsim.sim.review.topic import GainMatrix


def matrix_of(scenario):
    result = sim.run(scenario)
    spec = result.scenario.spec
    return model_matrix(result, len(spec.y), len(spec.v))


def test_the_plant_lies_over_the_model_until_both_have_settled():
    plant = transfer({"y": {"u": {"gain": 3, "lags": [20], "delay": 4}}})
    cell = matrix_of(siso(plant=plant, duration=4, sample=2)).cells[0, 0]
    assert_allclose(cell.curves["model"], -2 * np.expm1(-cell.time / 10))
    assert_allclose(cell.curves["plant"], -3 * np.expm1(-np.maximum(cell.time - 4, 0) / 20))
    assert 2.9 < cell.curves["plant"][-1] < 2.999
    assert cell.note == "2 → 3"


@pytest.mark.parametrize(
    ("channel", "note"),
    [
        ({"gain": -0.25, "lags": [3], "integrator": True}, "-0.25/time"),
        ({"num": [2, 0], "den": [1, 2, 1]}, f"peak {2 / np.e:.3g}"),
        ({"num": [1], "den": [1, -1]}, f"reaches {np.expm1(4):.3g}"),
        ({"num": [1], "den": [1, 0, 0]}, "reaches 12.5"),
    ],
)
def test_a_channel_without_a_gain_says_what_it_does(channel, note):
    matrix = matrix_of(siso(channel, duration=1, sample=0.5))
    assert (matrix.cells[0, 0].note, list(matrix.looks)) == (note, ["model"])


def test_a_dead_time_too_long_to_draw_is_not_shown_as_no_effect():
    matrix = matrix_of(siso({"gain": 3, "delay": 1100}, duration=1, controller=qp(2)))
    assert (matrix.cells[0, 0].note, "longer than" in matrix.remark) == ("3", True)


def test_an_unstable_plant_does_not_dwarf_a_stable_model():
    plant = transfer({"y": {"u": {"num": [1], "den": [1, -1]}}})
    cell = matrix_of(siso(plant=plant, duration=1, sample=0.5)).cells[0, 0]
    assert cell.note == f"reaches {-2 * np.expm1(-0.4):.3g} → {np.expm1(4):.3g}"


def test_gains_and_ramp_rates_do_not_depend_on_the_choice_of_states():
    """y = 2 / s from u, and 3 / (s + 1) from d."""
    T = np.array([[1.0, 4.0], [-2.0, 0.5]])
    A, B = T @ np.diag([0.0, -1.0]) @ np.linalg.inv(T), T @ np.diag([2.0, 3.0])
    model = {"type": "state_space", "A": A, "B": B, "C": np.ones((1, 2)) @ np.linalg.inv(T)}
    matrix = matrix_of(siso(model=model, disturbances={"d": {}}, duration=2))
    assert [cell.note for cell in matrix.cells.values()] == ["2/time", "3"]


def test_a_nonlinear_plant_is_linearised_and_drawn_again_after_a_change():
    result = sim.run(sim.load("reactor", overrides={"time.duration": 112}))
    matrix = model_matrix(result, 3, 3)
    assert list(matrix.looks) == ["model", "plant", "plant at the end"]
    assert "linearised" in matrix.remark
    assert (2, 0) not in matrix.cells  # the coolant does not move the level
    assert matrix.cells[2, 1].note == f"{-1 / (np.pi * 0.219**2):.3g}/min"


def test_a_plant_that_steps_itself_is_left_alone():
    class Plant:
        def reset(self, seed):
            calls.append(seed)

        def step(self, inputs, disturbances, duration):
            calls.append(duration)

        def outputs(self):
            return {"y": 0.0}

    calls = []
    result = sim.run(siso(plant=Plant(), duration=2))
    calls.clear()
    matrix = model_matrix(result, 1, 1)
    assert (list(matrix.looks), calls) == (["model"], [])
    assert "not drawn" in matrix.remark


def test_no_text_of_the_matrix_overlaps_another_or_leaves_the_figure():
    inputs = {f"a rather long input {j}": {"unit": "kg/h"} for j in range(8)}
    outputs = {f"an output with a long name {i}": {"setpoint": 1, "unit": "kPa"} for i in range(2)}

    def ramps(gain):
        return transfer(
            {y: {u: {"gain": gain, "integrator": True} for u in inputs} for y in outputs}
        )

    parts = {"model": ramps(-1.23e-5), "plant": ramps(-4.56e-5), "controller": qp(2)}
    figure = plots_of(sim.run(siso(inputs=inputs, outputs=outputs, duration=1, **parts)))[
        -1
    ].figure()
    texts = [text for text in (*figure.texts, *figure.axes[0].texts) if text.get_text()]
    boxes = [artist.get_window_extent() for artist in (*texts, *figure.legends)]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_a_gain_matrix_too_large_to_name_keeps_its_worst_block_and_names_every_row():
    gains = np.vstack([np.tile([1.0, 0.0], (98, 1)), [[1, 1], [1, 0.99]]])
    names = [f"y{i}" for i in range(100)]
    plot = gain_plot(GainMatrix(np.arange(100), names, ["a", "b"], gains, near_collinear(gains)))
    axes = plot.figure().axes[0]
    shown = [tick.get_text() for tick in axes.get_yticklabels()]
    assert (len(axes.images[0].get_array()), shown[-2:]) == (len(shown), ["y98", "y99"])
    assert "80 x 2 of 100 x 2" in plot.title
    assert axes.patches[0].get_y() == pytest.approx(77.53)

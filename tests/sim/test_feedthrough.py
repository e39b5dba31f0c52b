"""An output with a discrete D is the stated output, one sample late."""

import control
import numpy as np
import pytest
from loops import qp, random_system, siso

from mpcsim import plants, sim
from mpcsim.plants.directions import output_directions

RNG = np.random.default_rng(0)
A, B, C = random_system(RNG, 3, 3, 3, 0.9)
D = np.array([[0, 0, 0], [0.7, -0.4, 0], [0, 0, 1.3]])  # the last column is a disturbance's
X0, DRIVE, CHANGE = RNG.normal(size=3), RNG.normal(size=(24, 3)), RNG.normal(size=(3, 3))
SIGNALS = {
    "inputs": {"a": {}, "b": {}},
    "disturbances": {"d": {}},
    "outputs": {"prompt": {"setpoint": 1}, "fed": {}, "loaded": {}},
}


def shown(drive, C=C, x=X0):
    """By plain recursion."""
    stated = [C @ x]
    for v in drive:
        stated.append(C @ x + D @ v)
        x = A @ x + B @ v
    return np.where(D.any(axis=1), stated[:-1], stated[1:])


def response(system, drive):
    x, outputs = system.x0, []
    for v in drive:
        outputs.append(system.outputs(x))
        x = system.advance(x, v)
    return np.array(outputs)


def uncertain_model():
    dynamics = plants.StateSpace(A=A, B=B, C=C, D=D, discrete=True, initial_state=X0)
    uncertainty = {"p": {"C": CHANGE.tolist()}}
    return plants.Model(plants.Signals(**SIGNALS), dynamics, sample=1, uncertainty=uncertainty)


@pytest.mark.parametrize("steps", [1, 3])
def test_the_model_and_its_members_follow_the_recursion_at_any_period(steps):
    model, held = uncertain_model(), DRIVE.repeat(steps, axis=0)
    assert np.allclose(response(model.discrete(steps), DRIVE), shown(held)[::steps])
    member = shown(held, C + 0.6 * CHANGE)[::steps]
    assert np.allclose(response(model.at({"p": 0.6}).discrete(steps), DRIVE), member)
    family = output_directions(model, steps)
    mixed = plants.system.System(family.A, family.B, family.C[0] + 0.6 * family.C[1], family.x0)
    assert np.allclose(response(mixed, DRIVE), member)


@pytest.mark.parametrize("form", [control.ss, control.tf])
@pytest.mark.parametrize("section", ["model", "plant"])
def test_a_run_equals_python_control_one_sample_late(form, section):
    system = control.ss(A, B, C, D, 1)
    strict = {"type": "state_space", "A": A, "B": B, "C": C, "discrete": True}
    events = [{"at": 5, "disturbance": {"d": 1}}]
    scenario = siso(duration=20, events=events) | SIGNALS | {"model": strict}
    result = sim.run(scenario | {section: form(system)})
    rows = result.trajectories
    stated = control.forced_response(system, U=rows[["a", "b", "d"]].to_numpy().T).outputs
    assert np.allclose(rows["prompt"], stated[0])
    assert np.allclose(rows[["fed", "loaded"]][1:], stated[1:, :-1].T)
    (note,) = result.scenario.notes
    assert note.startswith(f"The {section} has feedthrough (D) to fed, loaded.")


def test_a_limit_on_a_difference_holds():
    outputs = {"y": {"setpoint": 4}, "du": {"min": -2, "max": 0.5, "measured": False}}
    model = control.tf([[[0.1]], [[1, -1]]], [[[1, -0.9]], [[1, 0]]], 1)
    result = sim.run(siso(outputs=outputs, model=model, controller=qp(), duration=10))
    assert result.trajectories["u"][:4].tolist() == pytest.approx([0.5, 1, 1.5, 2], abs=1e-5)


def test_a_continuous_output_is_read_just_before_the_move_and_has_no_note():
    model = {"type": "state_space", "A": -1, "B": 1, "C": 1, "D": 2, "discrete": True}
    loaded = sim.load(siso(model=model | {"A": 0.5}))
    assert len(loaded.notes) == 1
    loaded = sim.load(loaded, overrides={"model.discrete": False, "model.A": -1})
    assert loaded.notes == []
    assert np.allclose(loaded.model.step_response(5).ravel(), 3 - np.exp(-np.arange(1, 6)))

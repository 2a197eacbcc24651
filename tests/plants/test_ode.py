import numpy as np
import pytest

import cosim
import plants
from tests.building import column, scenario


def falling(t, x, u, p):
    return [x[1], -p["gravity"]]


def ball(**keys):
    bounce = {"guard": lambda t, x, u, p: x[0], "reset": lambda t, x, u, p: [0, -0.8 * x[1]]}
    return plants.Ode(falling, x0=[1, 0], states=["h", "v"], parameters={"gravity": 10}, events=[bounce], **keys)


@pytest.mark.parametrize("method", ["RK45", "DOP853", "Radau", "BDF"])
def test_a_ball_bounces_between_the_samples_as_the_closed_form_says(method):
    heights = scenario(plant=ball(method=method), period=0.25, duration=3.5).run().signals["true", "h"]
    expected = []
    for time in heights.index:
        took_off, speed = -np.sqrt(0.2), np.sqrt(20)
        while time > took_off + speed / 5:
            took_off, speed = took_off + speed / 5, 0.8 * speed
        expected.append(speed * (time - took_off) - 5 * (time - took_off) ** 2)
    np.testing.assert_allclose(heights, expected, atol=1e-5)


def test_a_guard_that_is_crossed_for_good_fires_once():
    count = {"guard": lambda t, x, u, p: 0.333 - x[0], "reset": lambda t, x, u, p: [x[0], x[1] + t]}
    plant = plants.Ode(lambda t, x, u, p: [1, 0], x0=[0, 0], events=[count])
    assert column(scenario(plant=plant).run(), "true", "x2")[-1] == pytest.approx(0.333, abs=1e-9)


def test_inputs_outputs_and_a_parameter_fault_equal_the_exact_linear_plant():
    ode = plants.Ode(
        lambda t, x, u, p: p["A[0,0]"] * x + u,
        x0=[1],
        inputs=["u"],
        outputs=["y"],
        output=lambda t, x, u, p: 2 * x,
        parameters={"A[0,0]": -3},
    )
    exact = plants.Linear(A=-3, B=1, C=2, x0=[1], continuous=True, inputs=["u"], outputs=["y"])
    shared = {
        "inputs": {"u": cosim.sources.Prbs(low=0, high=1, hold=0.1)},
        "faults": {"f": cosim.faults.Parameter(target="A[0,0]", factor=3, start=0.5, end=1)},
    }
    found, expected = (scenario(plant=plant, **shared).run().signals for plant in (ode, exact))
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_an_escape_in_finite_time_fails_the_run():
    with pytest.raises(cosim.RunFailure, match=r"at 1(\.01)? s, .*diverged"):
        scenario(plant=plants.Ode(lambda t, x, u, p: x**2, x0=[1])).run()


@pytest.mark.parametrize(
    ("derivative", "message"),
    [(lambda t, x, u, p: [1, 2], "gives 2 numbers, and must give 1"), (lambda t, x: x, r"takes \(t, x, u, p\)")],
)
def test_a_wrong_function_is_refused_before_the_run(derivative, message):
    with pytest.raises(cosim.BadInput, match=message):
        scenario(plant=plants.Ode(derivative, x0=[1]))

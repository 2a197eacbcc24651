"""The bundled FMUs against SciPy's integrators, on equations written out again here."""

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import plants
from cosim.errors import RunFailure
from cosim.fmi.bundled import bundled, bundled_names
from tests.fmus.driving import drive


def held(A, B, period):
    n = len(A)
    whole = expm(np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], n + B.shape[1]))]) * period)
    return whole[:n, :n], whole[:n, n:]


def response(models, u):
    x = [np.zeros(len(models[0][0]))]
    for (A, B), row in zip(models, u[:-1], strict=False):
        x.append(A @ x[-1] + B @ row)
    return np.array(x)


def motor(resistance=5, inductance=0.32e-3, motor_constant=0.0519, inertia=5.19e-5, friction=5.75e-4):
    per = np.array([[inductance], [inertia]])
    return np.array([[-resistance, -motor_constant], [motor_constant, -friction]]) / per, np.diag([1, -1]) / per


@pytest.mark.parametrize("name", bundled_names())
def test_valid_and_runs_in_fmpy(name):
    assert validate_fmu(str(bundled(name))) == []
    assert np.isfinite(fmpy.simulate_fmu(bundled(name), stop_time=2.7)[-1].tolist()).all()


@pytest.mark.parametrize("period", [1e-5, 0.01, 3.0])
@pytest.mark.parametrize(
    "change", [{"resistance": 0}, {"inductance": 0.5}, {"motor_constant": 0.02}, {"inertia": 2e-4}, {"friction": 0}]
)
def test_motor_is_exact_before_and_after_a_change(period, change):
    u = np.random.default_rng(1).uniform(-1, 1, (40, 2)) * [3, 0.01]
    run = drive(
        plants.Fmu("dc_motor"),
        {"voltage": u[:, 0], "load": u[:, 1]},
        ["current", "speed"],
        period,
        changes={20: change},
    )
    expected = response([held(*motor(), period)] * 20 + [held(*motor(**change), period)] * 20, u)
    np.testing.assert_allclose(np.c_[run["current"], run["speed"]], expected, rtol=1e-8, atol=1e-10)


def test_motor_gives_the_printed_matrices():
    def first_step(inputs, **start):
        run = drive(plants.Fmu("dc_motor", parameters=start), inputs, ["current", "speed"], 0.01, samples=2)
        return [run["current"][1], run["speed"][1]]

    printed = plants.Published("dc_motor_five_modes").matrices()
    np.testing.assert_allclose(np.c_[first_step({}, current=1), first_step({}, speed=1)], printed["A"], atol=5e-4)
    np.testing.assert_allclose(np.c_[first_step({"voltage": [1, 1]})], printed["B"], atol=5e-4)
    np.testing.assert_allclose(first_step({"load": [0.0072] * 2}), [0.0129, -1.2504], rtol=0.01)


def test_motor_refuses_a_value_outside_its_range():
    with pytest.raises(RunFailure, match=r'setting "inertia" to 0.*inertia must be from 1e-12'):
        drive(plants.Fmu("dc_motor"), reads=["speed"], changes={2: {"inertia": 0}})


def test_aircraft_is_the_continuous_form_of_the_printed_matrices():
    printed = plants.Published("vtol_aircraft").matrices()
    A, B = (np.array(printed["A"]) - np.eye(4)) / 0.27, np.array(printed["B"]) / 0.27
    loose = A.copy()
    loose[2, 2] *= 0.8
    u, states = (
        np.random.default_rng(2).uniform(-1, 1, (60, 2)),
        ["horizontal_speed", "vertical_speed", "pitch_rate", "pitch"],
    )
    change = {"collective_effect": 0.5, "cyclic_effect": 0.7, "pitch_damping": 0.8}
    run = drive(plants.Fmu("aircraft"), {"collective": u[:, 0], "cyclic": u[:, 1]}, states, 0.27, changes={30: change})
    expected = response([held(A, B, 0.27)] * 30 + [held(loose, B * [0.5, 0.7], 0.27)] * 30, u)
    np.testing.assert_allclose(np.array(list(run.signals.values())).T, expected, atol=1e-11)


def tanks(pumps, times, leak=(0, 0, 0), clog=(0, 0, 0)):
    """Levels at the times, and how often the float switch tripped."""

    def flow(head):
        return 5e-5 * np.sqrt(2 * 9.81) * head / (head**2 + 1e-6) ** 0.25

    def slope(_time, h, cut):
        q12 = 0.5 * (1 - clog[0]) * flow(h[0] - h[1]) + 0.5 * flow(max(h[0], 0.3) - max(h[1], 0.3))
        q23, out = 0.5 * (1 - clog[1]) * flow(h[1] - h[2]), 0.6 * (1 - clog[2]) * flow(h[2])
        net = np.array([pumps[0] * (not cut) - q12, q12 - q23, pumps[1] + q23 - out]) - np.array(leak) * flow(h)
        return np.where((h >= 0.62) & (net > 0), 0, net) / 0.0154

    def switch(_time, h, cut):
        return h[0] - (0.5 if cut else 0.55)

    switch.terminal = True
    time, level, trips, rows = 0.0, [0.29, 0.215, 0.14], 0, []
    while len(rows) < len(times):
        part = solve_ivp(
            slope,
            (time, times[-1]),
            level,
            t_eval=times[len(rows) :],
            events=switch,
            args=(trips % 2,),
            rtol=1e-10,
            atol=1e-12,
        )
        rows += list(np.transpose(part.y))
        if part.status == 1:
            time, level, trips = part.t_events[0][0], part.y_events[0][0], trips + 1
    return np.array(rows), trips


@pytest.mark.parametrize(
    ("pumps", "leak", "clog", "switches", "spills", "accuracy"),
    [
        ((4e-5, 1e-5), (0.1, 0.2, 0.05), (0.3, 0.2, 0.1), False, False, 1e-6),
        ((1e-4, 2e-5), (0, 0, 0), (0, 0, 0), True, False, 1e-5),
        ((0, 0), (1, 0, 1), (0, 0, 0), False, False, 1e-6),
        ((0, 1e-4), (0, 0.2, 0), (0, 0.8, 0.9), False, True, 1e-5),
    ],
    ids=["leaks and clogs", "float switch", "running dry", "spilling"],
)
def test_three_tanks(pumps, leak, clog, switches, spills, accuracy):
    names = "pump_1", "pump_3", "leak_1", "leak_2", "leak_3", "clog_12", "clog_23", "clog_outlet"
    plant = plants.Fmu("three_tanks", parameters=dict(zip(names, pumps + leak + clog, strict=True)))
    run = drive(plant, reads=["level_1", "level_2", "level_3", "pump_1_cut"], period=2.0, samples=300)
    expected, trips = tanks(pumps, np.arange(300) * 2.0, leak, clog)
    np.testing.assert_allclose(np.array(list(run.signals.values()))[:3].T, expected, atol=accuracy)
    assert np.count_nonzero(np.diff(run["pump_1_cut"])) == trips
    assert (trips > 3, run["level_3"].max() == 0.62) == (switches, spills)

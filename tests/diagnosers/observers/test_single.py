import control
import numpy as np
import pytest
from scipy import signal

from cosim import BadInput
from diagnosers import FiniteMemory, MixedObserver
from tests.diagnosers.observers.records import (
    MODEL,
    NOISE,
    lose,
    random_covariance,
    random_model,
    simulate,
    states,
    traces,
)


def batch_fit(model, y, u, trust=1.0):
    """The last state of the noise-free trajectory that is nearest to the readings, found by superposition."""

    def play(x, inputs):
        outputs = []
        for k in range(len(y)):
            x = model["A"] @ x + model["B"] @ inputs[k - 1] if k else x
            outputs.append(model["C"] @ x + model["D"] @ inputs[k])
        return np.array(outputs), x

    n, present = len(model["A"]), ~np.isnan(y)
    free = np.column_stack([(play(start, 0 * u)[0] * trust)[present] for start in np.eye(n)])
    start, _, rank, _ = np.linalg.lstsq(free, ((y - play(np.zeros(n), u)[0]) * trust)[present])
    return play(start, u)[1] if rank == n else None


@pytest.mark.parametrize(("seed", "loss", "weighted"), [(0, 0, False), (1, 0.3, False), (2, 0.6, True), (3, 0, True)])
def test_finite_memory_is_batch_least_squares(seed, loss, weighted):
    rng = np.random.default_rng(seed)
    model, R = random_model(rng), np.diag([0.01, 1.0])
    y, u, _ = simulate(rng, [model] * 80, 0.01, R)
    y = lose(rng, y, loss)
    found = states(traces(FiniteMemory(**model, Q=0.01, R=R, window=6, weighted=weighted), y, u), 3)
    compared = 0
    for k in range(80):
        rows = slice(max(k - 5, 0), k + 1)
        expected = batch_fit(model, y[rows], u[rows], np.array([10, 1]) if weighted else 1.0)
        if expected is not None:
            compared += 1
            np.testing.assert_allclose(found[k], expected, atol=1e-8)
    assert compared > 60


@pytest.mark.parametrize("tau", [1, 0.5, 0])
def test_exact_without_noise_from_any_start_and_through_a_gap(tau):
    rng = np.random.default_rng(4)
    model = random_model(rng)
    y, u, x = simulate(rng, [model] * 100, x0=1e3)
    clean = y.copy()
    y[30:60] = y[70:, 0] = np.nan
    found = traces(MixedObserver(**model, **NOISE, tau=tau, design="least_error"), y, u)
    assert np.isnan(states(found, 3)[0]).all()
    np.testing.assert_allclose(states(found, 3)[1:], x[1:], atol=1e-7)
    np.testing.assert_allclose(found["estimate"][["y1", "y2"]][1:], clean[1:], atol=1e-7)
    np.testing.assert_array_equal(found["score"].isna()[2:], np.isnan(y)[2:])


def test_an_unknown_input_is_found_one_window_later_and_raises_no_lasting_score():
    E, load = np.array([[0.2], [-1.0]]), np.repeat([0.0, 0.5, -2.0], 30)
    u, x = np.random.default_rng(5).normal(size=(90, 1)), np.zeros((90, 2))
    for k in range(1, 90):
        x[k] = MODEL["A"] @ x[k - 1] + MODEL["B"] @ u[k - 1] + E[:, 0] * load[k - 1]
    found = traces(FiniteMemory(**MODEL, **NOISE, E=E, window=5), x, u)
    steady = np.arange(90) % 30 >= 5
    np.testing.assert_allclose(found["estimate", "d1"][steady], load[steady], atol=1e-10)
    assert found["score"][steady].max().max() < 1e-8


def test_mixed_observer_follows_equation_5_3():
    rng = np.random.default_rng(6)
    model, K, tau = random_model(rng), 0.1 * rng.normal(size=(3, 2)), 0.4
    y, u, _ = simulate(rng, [model] * 150, 0.01, 0.1)
    found = states(traces(MixedObserver(**model, **NOISE, window=5, tau=tau, K=K), y, u), 3)
    x = batch_fit(model, y[:2], u[:2])
    for k in range(2, 150):
        error = y[k - 1] - model["C"] @ x - model["D"] @ u[k - 1]
        rows = slice(max(k - 4, 0), k + 1)
        x = tau * batch_fit(model, y[rows], u[rows]) + (1 - tau) * (model["A"] @ x + model["B"] @ u[k - 1] + K @ error)
        np.testing.assert_allclose(found[k], x, atol=1e-9)


@pytest.mark.parametrize("tau", [1, 0.3])
def test_residuals_have_unit_variance_at_every_sample_whatever_is_lost(tau):
    """The residuals are linear in the noises, so their variance is the sum of the squared responses to each."""
    rng, samples = np.random.default_rng(7), 48
    model, Q, R = random_model(rng, 2, 1), random_covariance(rng, 2, 1), random_covariance(rng, 2, 0.5)
    absent = np.zeros((samples, 2))
    absent[[3, 4, 41], [0, 1, 0]] = absent[8:14] = np.nan
    observer, variance = MixedObserver(**model, Q=Q, R=R, window=4, tau=tau, K=0.2 * np.eye(2)), 0
    for when in range(samples):
        for w, v in [(w, 0) for w in np.linalg.cholesky(Q).T] + [(np.zeros(2), v) for v in np.linalg.cholesky(R).T]:
            y = np.zeros((samples, 2))
            y[when:] = [model["C"] @ np.linalg.matrix_power(model["A"], i) @ w for i in range(samples - when)]
            y[when] += v
            variance += traces(observer, y + absent, np.zeros(samples))["residual"].to_numpy() ** 2
    np.testing.assert_allclose(variance[1:], 1 + absent[1:], rtol=1e-8)


def test_an_unstable_model_recovers_from_a_gap_in_which_its_estimate_overflows():
    y = np.concatenate([np.ones(5), np.full(3000, np.nan), 3 * 2.0 ** np.arange(9)])
    found = traces(MixedObserver(A=2, Q=1, R=1, tau=0.5, K=2, window=3), y, None)
    np.testing.assert_allclose(found["estimate", "x1"].iloc[-9:], y[-9:])
    assert found["score", "y1"].iloc[-8:].max() < 1e-9


def test_models_of_scipy_and_control_stand_for_the_matrices():
    rng = np.random.default_rng(8)
    y, u = rng.normal(size=(2, 30))
    decay = np.exp(-0.2)
    plain = traces(FiniteMemory(A=decay, B=(1 - decay) / 2, E=1.5 * (1 - decay), **NOISE), y, u, 0.1)
    for model in signal.StateSpace(-2, 1, 1, 0), control.ss(-2, 1, 1, 0):
        np.testing.assert_allclose(traces(FiniteMemory(model, E=3, **NOISE), y, u, 0.1), plain, atol=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"C": [[0, 1], [0, 2]]}, "C: the model is unobservable: x1 can't be told"),
        ({"E": [[1, 2], [1, 2]]}, "unobservable: d1, d2 can't"),
        ({"C": [[1, 0], [2, 0]], "E": [[0], [1]], "window": 2}, "window: 2 samples don't .* at least 3"),
        ({"A": [[3, 1], [1, 0.5]], "window": 900}, "Shorten the window"),
        ({"E": [[1]]}, "E: is 1×1, but must be 2×1"),
        ({"Qd": 1}, "Qd: means nothing"),
        ({"R": 0}, "R: is a covariance"),
        ({"B": [[1, 2], [1, 2]]}, "B: is 2×2"),
    ],
)
def test_bad_models_are_refused(keys, message):
    with pytest.raises(BadInput, match=message):
        traces(FiniteMemory(**MODEL | NOISE | keys), np.zeros((9, 2)), np.zeros(9))


def test_the_units_of_states_and_outputs_do_not_decide_observability():
    model = {"A": np.array([[0.8, 1e-13], [0, 0.6]]), "B": np.array([[0.1], [5e11]]), "C": np.array([[1e-6, 0]])}
    y, u, x = simulate(np.random.default_rng(9), [model] * 30)
    np.testing.assert_allclose(states(traces(FiniteMemory(**model, **NOISE), y, u), 2)[2:], x[2:], rtol=1e-7)

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.signal import lfilter, ss2tf

from cosim import BadInput
from diagnosers import SwitchIndicator, Unscented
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

GAINS = {"healthy": MODEL, "weak": {"gain": {"u1": 0.5}}, "dead": {"gain": {"u1": 0}}}


def weights_of(z, variant):
    if variant == "plain":
        return np.append(1 - z[2:].sum(), z[2:])
    if len(z) == 3:
        return np.array([1 - np.tanh(z[2]), 1 + np.tanh(z[2])]) / 2
    return np.append(1, np.exp(2 * z[2:])) / (1 + np.exp(2 * z[2:]).sum())


@pytest.mark.parametrize("variant", ["plain", "tanh"])
@pytest.mark.parametrize(("count", "alpha", "loss"), [(2, 1, 0), (3, 0.5, 0.2)])
def test_unscented_is_filterpys(variant, count, alpha, loss):
    rng = np.random.default_rng(count)
    models, R = [random_model(rng, 2, 1) for _ in range(count)], random_covariance(rng, 2, 0.05)
    y, u, _ = simulate(rng, [models[k // 20 % count] for k in range(80)], 0.01, R)
    y = lose(rng, y, loss)
    modes = {f"m{j}": model for j, model in enumerate(models)}
    found = traces(Unscented(modes=modes, Q=0.01, R=R, weights=variant, weight_noise=0.1, alpha=alpha), y, u)

    def blend(z, first, second, command):
        return weights_of(z, variant) @ [model[first] @ z[:2] + model[second] @ command for model in models]

    size, points = count + 1, MerweScaledSigmaPoints(count + 1, alpha, 2, 0)
    peer = UnscentedKalmanFilter(size, 2, 1, None, lambda z, _, u: np.append(blend(z, "A", "B", u), z[2:]), points)
    peer.x[2:] = -2 if variant == "tanh" else 0
    peer.P, peer.Q = np.diag([1, 1] + [1e-30] * (count - 1)), np.diag([0.01, 0.01] + [0] * (count - 1))
    related = 0.5 if variant == "tanh" else -1 / (count - 1)
    for k in range(80):
        if k:
            peer.P[2:, 2:] += 0.01 * np.where(np.eye(count - 1), 1, related) * (peer.P.diagonal()[2:].max() <= 1)
            peer.predict(u=u[k - 1])
        if (seen := ~np.isnan(y[k])).any():
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # the paper draws them again, and FilterPy does not
            peer.update(y[k, seen], R[seen][:, seen], hx=lambda z, seen=seen, k=k: blend(z, "C", "D", u[k])[seen])
        peer.x[2:] = np.clip(peer.x[2:], -2, 2) if variant == "tanh" else peer.x[2:]
        np.testing.assert_allclose(states(found, 2)[k], peer.x[:2], atol=1e-8)
        np.testing.assert_allclose(found["score"].iloc[k], weights_of(peer.x, variant)[1:], atol=1e-8)


@pytest.mark.parametrize("variant", ["plain", "tanh"])
def test_a_fault_of_half_a_modes_size_gets_half_its_weight(variant):
    y, u, _ = simulate(np.random.default_rng(0), [MODEL | {"B": 0.75 * MODEL["B"]}] * 2000, **NOISE)
    found = traces(Unscented(modes={"healthy": MODEL, "weak": {"gain": {"u1": 0.5}}}, **NOISE, weights=variant), y, u)
    assert found["score", "weak"][100:].mean() == pytest.approx(0.5, abs=0.02)


def test_indicator_is_the_ratio_of_the_residuals():
    rng = np.random.default_rng(1)
    models = [random_model(rng, 2, 1, 1) for _ in range(2)]
    y, u = rng.normal(size=(2, 50))
    first, second = (
        lfilter(poles, 1, y) - lfilter(zeros[0], 1, u) for zeros, poles in (ss2tf(*each.values()) for each in models)
    )
    found = traces(SwitchIndicator(modes=dict(zip("ab", models, strict=True)), window=1), y, u)
    np.testing.assert_allclose(found["score", "b"][2:], (first / (first - second))[2:], rtol=1e-8)


def test_indicator_is_exact_without_noise_for_three_modes_through_lost_samples():
    rng, true = np.random.default_rng(2), np.repeat([0, 2, 1], 60)
    models = [random_model(rng, 2, 1) for _ in range(3)]
    y, u, _ = simulate(rng, [models[j] for j in true])
    found = traces(SwitchIndicator(modes=dict(zip("abc", models, strict=True))), lose(rng, y, 0.1), u)
    settled = np.arange(180) % 60 >= 12
    np.testing.assert_allclose(found["probability"][settled], np.eye(3)[true[settled]], atol=1e-8)


def test_indicator_is_undefined_where_the_residuals_agree():
    modes = {"a": {"A": 0.3, "B": 0.7}, "b": {"A": 0.9, "B": 0.1}}
    assert traces(SwitchIndicator(modes=modes), np.full(30, 1.7), np.full(30, 1.7))["score"].isna().all().all()


@pytest.mark.parametrize(
    ("diagnoser", "message"),
    [
        (SwitchIndicator(modes={"a": MODEL, "b": {"noise": {"y1": 1}}}), 'modes.b: has the same relation .* as "a"'),
        (
            SwitchIndicator(
                modes={"a": MODEL} | {name: {"bias": {name: 1}} for name in ("y1", "y2")} | {"g": {"gain": {"u1": 0}}},
                window=1,
            ),
            "least 2",
        ),
        (Unscented(modes={"a": MODEL, "b": {"noise": {"y1": 1}}}, **NOISE), "modes.b: has the same relation"),
        (
            Unscented(modes=GAINS | {"healthy": MODEL | {"A": np.diag([2, 0]), "C": [[0, 1]] * 2}}, **NOISE),
            "unobservable",
        ),
        (SwitchIndicator(modes=GAINS), 'modes: a blend of "weak", "dead" acts like the healthy mode'),
        (Unscented(modes=GAINS, **NOISE, weights="plain"), "modes: a blend of"),
        (Unscented(modes={"a": MODEL, "b": {"gain": {"u1": 0}}}, Q=1), "R: this key is required"),
        (Unscented(modes={"a": MODEL, "b": {"gain": {"u1": 0}}}, **NOISE, x0=[1]), "x0: has 1 numbers"),
    ],
)
def test_bad_modes_are_refused(diagnoser, message):
    with pytest.raises(BadInput, match=message):
        traces(diagnoser, np.zeros((9, 2)), np.zeros(9))

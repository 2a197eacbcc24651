import numpy as np
import pytest
from scipy.stats import norm

from cosim import BadInput
from diagnosers import FiniteMemoryBank, MixedObserverBank, Unscented
from tests.diagnosers.observers.records import MODEL, NOISE, lose, simulate, traces

WEAK, DEAF = MODEL | {"B": MODEL["B"] / 2}, MODEL | {"C": np.diag([1, 0.1])}
MODES = {"healthy": MODEL, "weak": {"gain": {"u1": 0.5}}, "deaf": {"gain": {"y2": 0.1}}}
SPARSE = [[0.98, 0.01, 0.01], [0.02, 0.98, 0], [0.02, 0, 0.98]]


def test_probabilities_follow_the_recursion_in_closed_form_for_scalar_modes():
    """With a window of two, x̂(k) = a (y(k−1) + a (y(k) − bu)) / (1 + a²) + bu."""
    poles, gains, chain, Q, R = np.array([0.8, 0.5]), np.array([1, 0.6]), np.array([[0.9, 0.1], [0.3, 0.7]]), 0.02, 0.1
    modes = {name: {"A": a, "B": b} for name, a, b in zip("ab", poles, gains, strict=True)}
    y, u = np.random.default_rng(0).normal(size=(2, 40)) * 0.5
    found = traces(FiniteMemoryBank(modes=modes, Q=Q, R=R, transition=chain, window=2), y, u)
    share = poles / (1 + poles**2)
    chances, x, P = chain[0], np.full(2, y[0]), np.full(2, R)
    for k in range(1, 40):
        forced = gains * u[k - 1]
        chances = chances @ chain * norm.pdf(y[k], poles * x + forced, np.sqrt(poles**2 * P + Q + R))
        chances /= chances.sum()
        x = share * (y[k - 1] + poles * (y[k] - forced)) + forced
        P = share**2 * (1 + poles**2) * R + (share * poles - 1) ** 2 * Q
        np.testing.assert_allclose(found["probability"].iloc[k], chances, rtol=1e-9)
        assert found["estimate", "x1"].iloc[k] == pytest.approx(chances @ x)
        assert found["score", "b"].iloc[k] == pytest.approx(np.log(chances[1] / chances[0]))


@pytest.mark.parametrize(
    "bank",
    [
        FiniteMemoryBank(modes=MODES, **NOISE, transition=SPARSE),
        MixedObserverBank(modes=MODES, **NOISE, design="least_error", tau={"weak": 0.5}, K={"deaf": np.zeros((2, 2))}),
    ],
    ids=["finite_memory", "mixed"],
)
def test_each_mode_is_recognised_through_lost_samples(bank):
    rng, true = np.random.default_rng(1), np.repeat([0, 1, 0, 2], 100)
    y, u, _ = simulate(rng, [(MODEL, WEAK, DEAF)[j] for j in true], **NOISE)
    found = traces(bank, lose(rng, y, 0.2), u)["probability"].to_numpy()
    settled = np.arange(400) % 100 >= 15
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert np.mean((found.argmax(axis=1) == true)[settled]) > 0.98


def test_the_bank_names_the_mode_and_the_unknown_input_together():
    rng, E, true = np.random.default_rng(2), np.array([[0.3], [-0.2]]), np.repeat([0, 1], 100)
    u, x = rng.uniform(-1, 1, 200), np.zeros((200, 2))
    for k in range(1, 200):
        x[k] = MODEL["A"] @ x[k - 1] + (MODEL, WEAK)[true[k]]["B"][:, 0] * u[k - 1] + 0.7 * E[:, 0]
    found = traces(FiniteMemoryBank(modes=MODES, **NOISE, E=E), x, u)
    settled = np.arange(200) % 100 >= 20
    np.testing.assert_array_equal(found["probability"].to_numpy().argmax(axis=1)[settled], true[settled])
    np.testing.assert_allclose(found["estimate", "d1"][settled], 0.7, atol=1e-2)


def test_unknown_leads_when_no_mode_explains_the_data():
    y, u, _ = simulate(np.random.default_rng(3), [MODEL] * 300, **NOISE)
    y[150:, 0] += 1
    leader = traces(FiniteMemoryBank(modes=MODES, **NOISE), y, u)["score"][5:].idxmax(axis=1)
    assert (leader.loc[170:] == "unknown").all()
    assert (leader.loc[:149] != "unknown").all()


@pytest.mark.parametrize(
    "diagnoser",
    [
        FiniteMemoryBank(modes=MODES, **NOISE, transition=SPARSE),
        Unscented(modes=MODES, **NOISE, weights="plain"),
        Unscented(modes=MODES, **NOISE, weights="tanh"),
    ],
    ids=["bank", "plain", "tanh"],
)
def test_a_million_samples_with_outliers_and_a_long_gap_leave_it_sound(diagnoser):
    y, u = np.random.default_rng(4).normal(0, 0.02, (1_000_000, 2)), np.zeros(1_000_000)
    y[300_000], y[400_000], y[500_000:520_000] = 50 * 0.02, 1e300, np.nan
    y[-200:], u[-200:, None], _ = simulate(np.random.default_rng(5), [WEAK] * 200, **NOISE, x0=0.0)
    found = traces(diagnoser, y, u)
    assert np.isfinite(found.to_numpy()[2:]).all()
    assert found["probability", "weak"].iloc[-100:].mean() > 0.8


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modes": MODES | {"dead": {"gain": {"y1": 0}}}}, "modes.dead.C: the model is unobservable: x1"),
        ({"tau": {"week": 0.5}}, 'tau: "week" is not a mode. Did you mean "weak"'),
        ({"tau": {"weak": 2}}, "tau.weak: must be less than or equal to 1"),
        ({"K": {"weak": 1}}, "K.weak: is 1×1"),
        ({"K": {"weak": 9 * np.eye(2)}, "tau": {"weak": 0}}, "K.weak: the observer is unstable"),
        ({"x0": [0, 0]}, "x0: unknown key"),
    ],
)
def test_bad_banks_are_refused(keys, message):
    with pytest.raises(BadInput, match=message):
        traces(
            MixedObserverBank(**{"modes": MODES} | NOISE | keys, design="least_error"), np.zeros((9, 2)), np.zeros(9)
        )

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cosim
import diagnosers
from cosim import stages

ALL = [getattr(stages, name) for name in stages.__all__]
TIME = np.arange(300) * 0.5


def fitted(stage):
    """On residuals of mean 3 and deviation 2 that have no positive correlation."""
    stage.fit([np.tile([[1.0], [5.0]], (500, 1))])
    stage.reset(("r",))
    return stage


def scores_of(stage, standard):
    return fitted(stage).update(TIME[: len(standard)], 3 + 2 * standard[:, None]).scores["r"]


@pytest.fixture
def standard():
    return np.random.default_rng(0).normal(size=300) - 1.5 * (np.arange(300) >= 200)


def test_persistence_is_the_rolling_least(standard):
    expected = pd.Series(np.abs(standard)).rolling(4).min().fillna(0)
    np.testing.assert_allclose(scores_of(stages.Persistence(window=4), standard), expected)


def test_chi_square_is_the_rolling_sum_of_squares(standard):
    expected = np.convolve(standard**2, np.ones(7))[:300]
    np.testing.assert_allclose(scores_of(stages.ChiSquare(window=7), standard), expected)


def test_ewma_is_in_deviations_of_the_mean(standard):
    expected = np.abs(lfilter([0.2], [1, -0.8], standard)) / np.sqrt(0.2 / 1.8)
    np.testing.assert_allclose(scores_of(stages.Ewma(weight=0.2), standard), expected)


def test_cusum_is_the_rise_of_the_likelihood_ratio_above_its_lowest(standard):
    walks = [np.cumsum(np.append(0, size * (standard - size / 2))) for size in (0.8, -0.8)]
    expected = np.max([walk - np.minimum.accumulate(walk) for walk in walks], axis=0)[1:]
    np.testing.assert_allclose(scores_of(stages.Cusum(size=0.8, ceiling=1e9), standard), expected, atol=1e-9)


def test_glr_is_the_best_of_all_onsets(standard):
    evidence = fitted(stages.Glr(window=40)).update(TIME, 3 + 2 * standard[:, None])
    for k in range(300):
        ratio, first = max((standard[i : k + 1].sum() ** 2 / (k + 1 - i) / 2, i) for i in range(max(k - 39, 0), k + 1))
        assert evidence.scores["r"][k] == pytest.approx(ratio)
        assert evidence.estimate["r.onset"][k] == TIME[first]
        assert evidence.estimate["r.shift"][k] == pytest.approx(2 * standard[first : k + 1].mean())


@pytest.mark.parametrize("kind", ALL)
def test_absent_residuals_are_passed_over(kind, standard):
    gappy = standard.copy()
    gappy[1::3] = np.nan
    scores = scores_of(kind(), gappy)
    np.testing.assert_allclose(scores[~np.isnan(gappy)], scores_of(kind(), gappy[~np.isnan(gappy)]))
    np.testing.assert_array_equal(scores[1::3], scores[::3])


@pytest.mark.parametrize("kind", ALL)
def test_constant_and_absent_healthy_residuals_give_finite_scores(kind):
    stage = kind()
    stage.fit([np.tile([0.0, np.nan], (50, 1))])
    stage.reset(("flat", "absent"))
    scores = stage.update(TIME[:10], np.tile([np.inf, 1.0], (10, 1))).scores
    assert np.isfinite(list(scores.values())).all()
    assert scores["flat"][-1] > 100


@pytest.mark.parametrize("pole", [0.0, 0.9])
@pytest.mark.parametrize("kind", ALL)
def test_defaults_find_a_shift_name_it_and_clear_after_it(kind, pole):
    rng = np.random.default_rng(1)

    def noise(rows):
        return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=(rows, 2)), axis=0) * [1, 100]

    monitor = cosim.Monitor(diagnosers.Limit(decision=kind())).fit(noise(5000))
    monitor.calibrate(noise(100_000), false_alarms_per_hour=0.5)
    faulty = noise(700)
    faulty[100:400, 0] += 4
    alarms = monitor.run(faulty).alarms.query("suspect == 'y1' and start < 400")
    assert 100 <= alarms["start"].min() < 150
    assert 380 < alarms["end"].max(skipna=False) < 550

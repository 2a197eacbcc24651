import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diagnosers.projection.sliding import SlidingFit
from tests.diagnosers.projection.oracle import commands, projected


def lagged(signal, lags):
    return np.lib.stride_tricks.sliding_window_view(signal, lags + 1, axis=0).reshape(len(signal) - lags, -1).copy()


def assert_pseudo_inverse(X, Y, window, rows, tolerance=1e-9):
    raw, even = SlidingFit(X.shape[1], Y.shape[1], window).update(X, Y)
    for k in rows:
        first = max(k - window + 1, 0)
        expected, spare = projected(X[first : k + 1].T, Y[first : k + 1].T)
        np.testing.assert_allclose(raw[k], expected, atol=tolerance)
        np.testing.assert_allclose(even[k], expected / np.sqrt(spare) if spare > 1e-9 else 0, atol=100 * tolerance)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 10**6), st.integers(0, 6), st.integers(1, 25), st.sampled_from([0.02, 0.1, 0.5]))
def test_inputs_that_jump_at_random_give_the_pseudo_inverse(seed, lags, spare, busy):
    rng = np.random.default_rng(seed)
    levels = rng.choice([-1.0, 0, 0, 1, 0.3], (200, 2))
    X = lagged(np.take_along_axis(levels, np.cumsum(rng.random((160, 2)) < busy, axis=0), axis=0), lags)
    assert_pseudo_inverse(X, rng.normal(size=(len(X), 2)), X.shape[1] + spare, range(len(X)), 1e-8)


@pytest.mark.parametrize("window", [2, 3, 5, 30])
def test_batches_change_nothing_even_where_they_are_longer_than_the_window(window):
    rng = np.random.default_rng(window)
    X, Y = rng.choice([0.0, 0, 1, 0.3], (300, 1 + window // 2)).repeat(2, axis=0), rng.normal(size=(600, 2))
    Y[rng.random(600) < 0.2] = np.nan
    fit = SlidingFit(X.shape[1], 2, window)
    singly = np.vstack([fit.update(X[[k]], Y[[k]])[0] for k in range(600)])
    np.testing.assert_array_equal(SlidingFit(X.shape[1], 2, window).update(X, Y)[0], singly)


def test_a_row_in_a_new_direction_has_no_residual():
    X = np.column_stack([np.ones(60), np.arange(60) >= 40])
    raw, even = SlidingFit(2, 1, 20).update(X, np.random.default_rng(0).normal(size=(60, 1)))
    assert raw[40] == even[40] == 0
    assert raw[41] != 0


@pytest.mark.parametrize("kind", ["noisy", "square", "steps"])
def test_no_drift_after_a_million_samples(kind):
    X = lagged(commands(kind, 10**6 + 5), 5)
    Y = X @ np.arange(12.0)[:, None] + np.random.default_rng(1).normal(size=(10**6, 1))
    assert_pseudo_inverse(X, Y, 60, range(10**6 - 1000, 10**6, 9))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("size", [1e18, 1e200])
@pytest.mark.parametrize("where", ["regressor", "target"])
def test_a_wild_value_leaves_nothing_behind(where, size):
    X, Y = lagged(commands("noisy", 303), 3), commands("noisy", 300, seed=1)
    (X if where == "regressor" else Y)[100, 1] = size
    assert_pseudo_inverse(X, Y, 40, range(140, 300))


def test_the_units_of_the_regressors_do_not_matter():
    X, Y = lagged(commands("square", 505), 5), commands("noisy", 500)
    plain = SlidingFit(12, 2, 50).update(X, Y)[0]
    np.testing.assert_allclose(SlidingFit(12, 2, 50).update(X * np.repeat([1e9, 1e-9], 6), Y)[0], plain, atol=1e-9)

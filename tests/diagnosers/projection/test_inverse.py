import numpy as np
import pytest

import cosim
from diagnosers import LeftInverse
from tests.diagnosers.projection.oracle import AIRCRAFT, LOSSES, SMALL, commands, fitted, in_blocks, lossy, simulate

pytestmark = pytest.mark.filterwarnings("error")
THESIS = {"A": [[0, 1], [1, 0]], "B": [[1, 0], [0, 0]], "C": [[1, 0], [0, 1]], "D": [[1, 1], [1, 1]]}
CHAIN = {"A": [[0.5, 1, 0], [0, 0.5, 1], [0, 0, 0.5]], "B": [[0], [0], [1]], "C": [[1, 0, 0]]}


@pytest.mark.parametrize(("model", "delay"), [(THESIS, 1), (AIRCRAFT, 1), (CHAIN, 3), (SMALL | {"D": [[1], [0]]}, 0)])
def test_the_inverse_gives_the_inputs_back_after_the_least_delay(model, delay):
    inverse, u = LeftInverse(**model).inverse(), commands("noisy", 30, len(model["B"][0]))
    assert inverse.delay == delay
    y = simulate(model, u)
    stacked = np.array([y[k : k + delay + 1].ravel() for k in range(30 - delay)])
    matrices = dict(zip("ABCD", inverse, strict=False))
    np.testing.assert_allclose(simulate(matrices, stacked), u[: 30 - delay], atol=1e-8)


def test_the_thesis_example_has_the_printed_gain():
    np.testing.assert_allclose(LeftInverse(**THESIS).inverse().D[0], [0, 0, 1, -1], atol=1e-12)


def test_a_fault_is_found_exactly_from_an_unknown_start():
    u, fault = commands("square", 300), np.outer(np.sin(np.arange(300)), [0, 0.5])
    y = simulate(AIRCRAFT, u + fault, state=[1, 2, 3, 4])
    traces = cosim.Monitor(LeftInverse(**AIRCRAFT, lead=3)).run(y, u).traces
    first = traces["score", "u1"].first_valid_index()
    np.testing.assert_allclose(traces["estimate"].loc[first:], fault[int(first) - 3 : -3], atol=1e-5)
    np.testing.assert_array_equal(traces["residual"], -traces["estimate"].to_numpy())


def test_the_default_lead_is_the_least_that_is_nearly_as_quiet_as_any():
    u = commands("noisy", 3000)
    y = simulate(AIRCRAFT, u, 0.01)
    lead = fitted(LeftInverse(**AIRCRAFT), y, u).describe_fit()["lead"]
    shorter, chosen, longest = (
        cosim.Monitor(LeftInverse(**AIRCRAFT, lead=each)).run(y, u).traces["residual"].loc[50:].var()
        for each in (lead - 1, lead, 9)
    )
    assert (chosen / longest).max() < 1.2 < (shorter / longest).max()


@pytest.mark.parametrize("loss", LOSSES)
def test_lost_readings_leave_useful_scores_whatever_the_blocks(loss):
    u = commands("noisy", 600)
    healthy = lossy(simulate(AIRCRAFT, u, 0.01, seed=1), loss, 1)
    y = lossy(simulate(AIRCRAFT, u + np.outer(np.arange(600) >= 400, [0, 0.5]), 0.01), loss)
    diagnoser = fitted(LeftInverse(**AIRCRAFT), healthy, u)
    traces = in_blocks(diagnoser, y, u, 600)
    np.testing.assert_allclose(in_blocks(diagnoser, y, u, 1), traces, atol=1e-9)
    assert np.nanmax(traces[50:400, :2]) < 6
    first, second = np.nanmean(traces[420:, :2], axis=0)
    assert second > max(10, 3 * first)


@pytest.mark.parametrize(
    ("keys", "inputs", "message"),
    [
        (CHAIN | {"lead": 2}, 1, "lead: .* delay of 3"),
        (CHAIN | {"B": [[0, 1], [0, 0], [1, 0]]}, 2, "no left inverse"),
        ({"A": [[0.5]], "B": [[1]], "C": [[2]], "D": [[1]]}, 1, "zero of size 1.5"),
        (CHAIN | {"R": -1}, 1, "R: is a covariance"),
        (CHAIN, 2, "B: is 3×1"),
    ],
)
def test_a_model_that_cannot_be_inverted_is_refused(keys, inputs, message):
    with pytest.raises(cosim.BadInput, match=message):
        cosim.Monitor(LeftInverse(**keys)).run(np.ones((9, 1)), np.ones((9, inputs)))

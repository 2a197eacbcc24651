"""Small scenarios whose answers can be worked out by hand."""

import numpy as np

import cosim
import plants

PERIOD = 0.01


def lag(pole=0.5, **keys):
    """x⁺ = pole x + u, y = x."""
    return plants.Linear(A=pole, B=1, C=1, inputs=["u"], outputs=["y"], **keys)


def scenario(**keys):
    return cosim.Scenario(**{"plant": lag(), "period": PERIOD, "duration": 2.0} | keys)


def column(run, group, name):
    return run.signals[group, name].to_numpy()


def only(table):
    assert len(table) == 1
    return table.iloc[0]


def assert_same_run(one, other):
    np.testing.assert_allclose(one.signals, other.signals, rtol=1e-9, atol=1e-9)
    for name, traces in one.traces.items():
        np.testing.assert_allclose(traces, other.traces[name], rtol=1e-9, atol=1e-9, err_msg=name)
    assert one.alarms.equals(other.alarms)
    assert one.detections.equals(other.detections)

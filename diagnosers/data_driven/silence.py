"""Evidence against a sensor that stays absent, or frozen, far longer than it ever did when healthy."""

from __future__ import annotations

import numpy as np

from cosim.arrays import Floats
from cosim.compiled import kernel

_ABSENT, _FROZEN, _LAST = range(3)
_GRACE = 10
"""The samples of silence that any sensor is allowed."""


def longest_silences(healthy: list[Floats]) -> Floats:
    """For each sensor, the longest absence and the longest repetition that mean nothing."""
    limits = np.zeros((2, healthy[0].shape[1]))
    for measured in healthy:
        if measured.shape[1] > 1:
            measured = measured[~np.isnan(measured).all(axis=1)]
        for j, column in enumerate(measured.T):
            for row, silent in (_ABSENT, np.isnan(column)), (_FROZEN, np.diff(column[~np.isnan(column)]) == 0):
                breaks = np.flatnonzero(np.concatenate([[True], ~silent, [True]]))
                limits[row, j] = max(limits[row, j], np.diff(breaks).max() - 1)
    # A reading that is seen to rest may rest for any time.
    limits[_FROZEN, limits[_FROZEN] > 2] = np.inf
    return 3 * limits + _GRACE


@kernel
def add_silence(measured: Floats, limits: Floats, state: Floats, scores: Floats) -> None:
    """A row in which all of several sensors are absent is a gap in the record, and counts against none of them."""
    outputs = measured.shape[1]
    for k in range(len(measured)):
        heard = outputs == 1
        for j in range(outputs):
            heard = heard or not np.isnan(measured[k, j])
        for j in range(outputs):
            if not np.isnan(measured[k, j]):
                state[_FROZEN, j] = state[_FROZEN, j] + 1 if measured[k, j] == state[_LAST, j] else 0.0
                state[_ABSENT, j], state[_LAST, j] = 0.0, measured[k, j]
            elif heard:
                state[_ABSENT, j] += 1
            overdue = max(state[_ABSENT, j] / limits[_ABSENT, j], state[_FROZEN, j] / limits[_FROZEN, j]) - 1
            if overdue > 0:
                scores[k, j] = max(scores[k, j], _GRACE * overdue)

"""Follows the slow creep of an error's healthy level, no faster than the training data leaves room for."""

from __future__ import annotations

import numpy as np

from cosim.arrays import Floats
from cosim.compiled import kernel

_TREND, _FASTEST = range(2)
_LEVEL, _BEYOND = range(2)
_SMOOTHING = 0.05
_ABRUPT = 0.7
"""Deviations. A mean that gets this far from the level has outrun creep, and may be a fault."""


def creep_rates(errors: Floats) -> Floats:
    """The least that each error's trend a reading is, and twice the most. With ample data both are next to nothing."""
    rates = np.zeros((2, errors.shape[1]))
    for j, column in enumerate(errors.T):
        values = column[~np.isnan(column)]
        if len(values) > 2:
            line = np.arange(len(values)) - (len(values) - 1) / 2
            trend, doubt = line @ values / (line @ line), values.std() / np.sqrt(line @ line)
            rates[:, j] = np.sign(trend) * max(abs(trend) - 2 * doubt, 0.0), 2 * (abs(trend) + doubt)
    return rates


@kernel
def take_off_creep(errors: Floats, rates: Floats, state: Floats) -> None:
    for k in range(len(errors)):
        for j in range(errors.shape[1]):
            if not np.isnan(errors[k, j]):
                errors[k, j] -= state[_LEVEL, j]
                beyond = state[_BEYOND, j] + _SMOOTHING * (min(max(errors[k, j], -5.0), 5.0) - state[_BEYOND, j])
                step = min(max(_SMOOTHING * beyond, -rates[_FASTEST, j]), rates[_FASTEST, j])
                # The way back to the level of the training data is always open.
                followed = abs(beyond) < _ABRUPT or step * state[_LEVEL, j] < 0
                state[_LEVEL, j] += step if followed else rates[_TREND, j]
                state[_BEYOND, j] = beyond

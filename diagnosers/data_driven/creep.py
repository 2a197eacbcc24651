"""Follows the slow creep of an error's healthy level, no faster than the training data leaves room for."""

from __future__ import annotations

import numpy as np

from cosim.arrays import Floats
from cosim.compiled import kernel

_TREND, _FASTEST = range(2)
_LEVEL, _BEYOND, _LATELY, _JUMPED = range(4)
_SMOOTHING = 0.05
_ABRUPT = 0.7
"""Deviations. A mean that jumps this far from the level is no creep, and is not followed until it is back."""


def creep_rates(errors: Floats) -> Floats:
    """The least that each error's trend a reading is, and twice the most. With ample data both are next to nothing."""
    rates = np.zeros((2, errors.shape[1]))
    for j, column in enumerate(errors.T):
        values = column[~np.isnan(column)]
        if len(values) > 5:
            trend, doubt = _trend(values)
            # A level that turns within the training data has little trend over all of it.
            turning = max(abs(part) - within for part, within in map(_trend, np.array_split(values, 2)))
            rates[:, j] = np.sign(trend) * max(abs(trend) - 2 * doubt, 0.0), 2 * max(abs(trend) + doubt, turning)
    return rates


def _trend(values: Floats) -> tuple[float, float]:
    """The slope, and its standard error."""
    line = np.arange(len(values)) - (len(values) - 1) / 2
    return float(line @ values / (line @ line)), float(values.std() / np.sqrt(line @ line))


@kernel
def take_off_creep(errors: Floats, rates: Floats, state: Floats) -> None:
    for k in range(len(errors)):
        for j in range(errors.shape[1]):
            if not np.isnan(errors[k, j]):
                errors[k, j] -= state[_LEVEL, j]
                beyond = state[_BEYOND, j] + _SMOOTHING * (min(max(errors[k, j], -5.0), 5.0) - state[_BEYOND, j])
                step = min(max(_SMOOTHING * beyond, -rates[_FASTEST, j]), rates[_FASTEST, j])
                state[_LATELY, j] += _SMOOTHING / 4 * (beyond - state[_LATELY, j])
                jumped = abs(beyond) > _ABRUPT and (state[_JUMPED, j] > 0 or abs(beyond - state[_LATELY, j]) > _ABRUPT)
                # The way back to the level of the training data is always open.
                followed = not jumped or step * state[_LEVEL, j] < 0
                state[_LEVEL, j] += step if followed else rates[_TREND, j]
                state[_BEYOND, j], state[_JUMPED, j] = beyond, 1.0 if jumped else 0.0

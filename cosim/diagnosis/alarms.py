"""The rule that turns scores into alarms."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.compiled import kernel


class Alarm(NamedTuple):
    start: float
    end: float
    """NaN if the run ended first."""
    suspect: str
    led_at: float
    """When the suspect first had the highest score, and that over the threshold."""
    first: int
    """The first of the diagnoser's rows in the alarm."""
    last: int
    """The row after the alarm's last."""


# The tracker's state between blocks, and the rows of its tally for each suspect.
_ON, _QUIET, _START, _FIRST, _END, _ROW = range(6)
_LED, _LED_AT = range(2)


class AlarmTracker:
    """An alarm starts when a score over the threshold is delivered, and ends at the first of `clear` that are not."""

    def __init__(self, threshold: float, clear: int, suspects: tuple[str, ...]) -> None:
        self._threshold, self._clear, self._suspects = float(threshold), clear, suspects
        self._state = np.zeros(6)
        self._tally = np.zeros((2, len(suspects)))
        self._closed: list[Alarm] = []

    def update(self, scores: Floats, delivered: Floats) -> tuple[Floats, Ints]:
        """For each row its highest score, and who leads if an alarm is on as far as can be known by then, else -1."""
        rows = len(scores)
        peaks, leaders, closed = np.empty(rows), np.empty(rows, np.int64), np.empty((rows // 2 + 1, 6))
        count = _track(
            scores, delivered, self._threshold, self._clear, self._state, self._tally, peaks, leaders, closed
        )
        for start, end, suspect, led_at, first, last in closed[:count].tolist():
            self._closed.append(Alarm(start, end, self._suspects[int(suspect)], led_at, int(first), int(last)))
        return peaks, leaders

    def alarms(self) -> list[Alarm]:
        """The alarms so far, the open one included."""
        on, _, start, first, _, row = self._state.tolist()
        if not on:
            return list(self._closed)
        best = _main_suspect(self._tally)
        led_at = float(self._tally[_LED_AT, best])
        return [*self._closed, Alarm(start, math.nan, self._suspects[best], led_at, int(first), int(row))]


@kernel
def _main_suspect(tally: Floats) -> int:
    """The one that led longest and, of two that led as long, the one that led first."""
    best = 0
    for j in range(1, tally.shape[1]):
        longer = tally[_LED, j] - tally[_LED, best]
        if longer > 0 or (longer == 0 and tally[_LED_AT, j] < tally[_LED_AT, best]):
            best = j
    return best


@kernel
def _track(
    scores: Floats,
    delivered: Floats,
    threshold: float,
    clear: int,
    state: Floats,
    tally: Floats,
    peaks: Floats,
    leaders: Ints,
    closed: Floats,
) -> int:
    count, suspects = 0, scores.shape[1]
    for k in range(len(scores)):
        peak, leader = -np.inf, -1
        for j in range(suspects):
            if scores[k, j] > peak:
                peak, leader = scores[k, j], j
        peaks[k], leaders[k] = peak, -1
        over = peak > threshold
        if not state[_ON]:
            if not over:
                continue
            state[_ON], state[_QUIET], state[_START], state[_FIRST] = 1, 0, delivered[k], state[_ROW] + k
            for j in range(suspects):
                tally[_LED, j], tally[_LED_AT, j] = 0, np.inf
        if over:  # in a lull no one leads, or a slow sensor's fault would be blamed on a healthy one
            state[_QUIET] = 0
            tally[_LED, leader] += 1
            tally[_LED_AT, leader] = min(tally[_LED_AT, leader], delivered[k])
        else:
            if not state[_QUIET]:
                state[_END] = delivered[k]
            state[_QUIET] += 1
        if state[_QUIET] < clear:
            leaders[k] = leader if over else _main_suspect(tally)
            continue
        best = _main_suspect(tally)
        closed[count, 0], closed[count, 1], closed[count, 2] = state[_START], state[_END], best
        closed[count, 3], closed[count, 4] = tally[_LED_AT, best], state[_FIRST]
        closed[count, 5] = state[_ROW] + k + 1 - clear
        state[_ON] = 0
        count += 1
    state[_ROW] += len(scores)
    return count

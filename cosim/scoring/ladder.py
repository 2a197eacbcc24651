"""One run's alarms at several thresholds, for the curve of delay against false alarms."""

from __future__ import annotations

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.compiled import kernel

RUNGS = (1 / 30, 1 / 10, 1 / 3, 1.0, 3.0, 10.0, 30.0, 100.0)
"""Each rung's threshold is calibrated to this multiple of the rate of false alarms that was asked for."""


class Ladder:
    """Follows the rule of `AlarmTracker` at every rung. A rung whose threshold is NaN has no alarms."""

    def __init__(self, thresholds: Floats, clear: int) -> None:
        self._thresholds, self._clear = thresholds, clear
        self._quiet, self._lull = np.full(len(thresholds), clear), np.zeros(len(thresholds))
        self._edges: list[Floats] = []

    def update(self, peaks: Floats, out: Floats) -> None:
        edges = np.empty((len(self._thresholds) * (2 * len(peaks) // (self._clear + 1) + 3), 2))
        if count := _climb(peaks, out, self._thresholds, self._clear, self._quiet, self._lull, edges):
            self._edges.append(edges[:count].copy())

    def _all_edges(self) -> Floats:
        """Rows of a rung and a time. Each rung's are in turn the start and the end of an alarm."""
        if len(self._edges) != 1:
            self._edges = [np.concatenate([np.empty((0, 2)), *self._edges])]
        return self._edges[0]

    def alarms(self) -> Ints:
        edges = np.bincount(self._all_edges()[:, 0].astype(np.int64), minlength=len(self._thresholds))
        return (edges + 1) // 2

    def delays(self, onset: float, last_chance: float) -> Floats:
        """For each rung the delay, infinity for a miss, and NaN where an alarm was on already."""
        delays = np.full(len(self._thresholds), np.inf)
        _first_after(self._all_edges(), onset, last_chance, np.zeros(len(delays), np.int64), delays)
        return delays


@kernel(_nrt=False)
def _climb(peaks: Floats, out: Floats, thresholds: Floats, clear: int, quiet: Ints, lull: Floats, edges: Floats) -> int:
    count = 0
    for rung in range(len(thresholds)):
        threshold, since = thresholds[rung], quiet[rung]
        for k in range(len(peaks)):
            if peaks[k] > threshold:
                if since >= clear:
                    edges[count, 0], edges[count, 1] = rung, out[k]
                    count += 1
                since = 0
            elif since < clear:
                if since == 0:
                    lull[rung] = out[k]
                since += 1
                if since == clear:
                    edges[count, 0], edges[count, 1] = rung, lull[rung]
                    count += 1
        quiet[rung] = since
    return count


@kernel(_nrt=False)
def _first_after(edges: Floats, onset: float, last_chance: float, on: Ints, delays: Floats) -> None:
    for i in range(len(edges)):
        rung, time = int(edges[i, 0]), edges[i, 1]
        if on[rung] < 0:
            continue
        if on[rung]:
            on[rung], delays[rung] = (0, np.inf) if time <= onset else (-1, np.nan)
        elif time < onset:
            on[rung], delays[rung] = 1, np.nan
        else:
            on[rung], delays[rung] = -1, time - onset if time <= last_chance else np.inf

"""The Kalman step and the merging of estimates, which every bank is made of."""

from __future__ import annotations

import math

from cosim.arrays import Floats
from diagnosers.multiple_model.workspace import Sizes, Space, part

_FARTHEST = 1e100
"""Signals are clipped here, so that their squares stay finite."""


@part
def take_sample(sizes: Sizes, s: Space, command: Floats, measured: Floats, k: int) -> None:
    for i in range(len(s.command)):
        s.held[i] = s.command[i]
    for i in range(len(s.command) - 1):
        s.command[i] = command[k, i]
    for i in range(len(s.reading)):
        value = measured[k, i]
        s.reading[i] = math.copysign(_FARTHEST, value) if abs(value) > _FARTHEST else value
    s.samples += 1
    s.best_fit = math.inf


@part
def predict(sizes: Sizes, s: Space, mode: int, source: int, slot: int) -> None:
    """Steps the estimate in `source` into another slot. No step leads into the first sample of a run.

    `switched` is the share of the estimate that comes from other modes. Only derived modes have a `handover`.
    """
    n = len(s.mean)
    if s.samples == 1:
        copy(sizes, s, source, slot)
        return
    for a in range(n):
        total = 0.0
        for b in range(n):
            total += s.A[mode, a, b] * s.x[source, b]
        for b in range(len(s.held)):
            total += s.B[mode, a, b] * s.held[b]
        s.x[slot, a] = total
        for b in range(n):
            total = s.A[mode, a, 0] * s.P[source, 0, b]
            for c in range(1, n):
                total += s.A[mode, a, c] * s.P[source, c, b]
            s.AP[a, b] = total
    for a in range(n):
        for b in range(a + 1):
            total = s.Q[mode, a, b] + s.switched * s.handover[mode, a, b]
            for c in range(n):
                total += s.AP[a, c] * s.A[mode, b, c]
            s.P[slot, a, b] = s.P[slot, b, a] = total


@part
def innovate(sizes: Sizes, s: Space, mode: int, slot: int) -> None:
    """The innovation, the lower half of its covariance S, and its covariance CP with the state."""
    n = len(s.mean)
    for i in range(len(s.reading)):
        error = s.reading[i]
        for b in range(len(s.command)):
            error -= s.D[mode, i, b] * s.command[b]
        for a in range(n):
            error -= s.C[mode, i, a] * s.x[slot, a]
            total = s.C[mode, i, 0] * s.P[slot, 0, a]
            for b in range(1, n):
                total += s.C[mode, i, b] * s.P[slot, b, a]
            s.CP[i, a] = total
        s.innovation[i] = error
        for j in range(i + 1):
            total = s.R[mode, i, j]
            for a in range(n):
                total += s.CP[i, a] * s.C[mode, j, a]
            s.S[i, j] = total


@part
def correct(sizes: Sizes, s: Space, mode: int, slot: int, prior: float) -> float:
    """Takes in the readings that are present, and returns log(prior × likelihood) but for a term common to all modes.

    It conditions on one reading after another, which is exact for any R and inverts no matrix. `prior` is above 1e-70.
    """
    n, p = len(s.mean), len(s.reading)
    misfit, scale, log_scale = 0.0, prior * prior, 0.0
    for i in range(p):
        if math.isnan(s.reading[i]):
            continue
        precision = 1 / max(s.S[i, i], s.least_noise[mode, i])  # only rounding can take S below the noise
        error = s.innovation[i]
        misfit += error * error * precision
        scale *= precision
        if not 1e-150 < scale < 1e150:
            scale, log_scale = 1.0, log_scale + math.log(scale)
        for a in range(n):
            gain = s.CP[i, a] * precision
            s.x[slot, a] += gain * error
            for b in range(a + 1):
                s.P[slot, a, b] = s.P[slot, b, a] = s.P[slot, a, b] - gain * s.CP[i, b]
        for j in range(i + 1, p):
            gain = s.S[j, i] * precision
            s.innovation[j] -= gain * error
            for a in range(n):
                s.CP[j, a] -= gain * s.CP[i, a]
            for b in range(i + 1, j + 1):
                s.S[j, b] -= gain * s.S[b, i]
    if misfit < s.best_fit:
        s.best_fit = misfit
    found = 0.5 * (math.log(scale) + log_scale - misfit)
    return found if found > -math.inf else -math.inf  # a filter that has overflowed explains nothing


@part
def step(sizes: Sizes, s: Space, mode: int, source: int, slot: int, prior: float) -> float:
    predict(sizes, s, mode, source, slot)
    innovate(sizes, s, mode, slot)
    return correct(sizes, s, mode, slot, prior)


@part
def copy(sizes: Sizes, s: Space, source: int, slot: int) -> None:
    for a in range(len(s.mean)):
        s.x[slot, a] = s.x[source, a]
        for b in range(len(s.mean)):
            s.P[slot, a, b] = s.P[source, a, b]


@part
def merge(sizes: Sizes, s: Space, first: int, slot: int) -> None:
    """Gives a slot the mean and covariance of a mixture: one estimate a mode from `first` on, each with its `share`."""
    n, modes = len(s.mean), len(s.probability)
    for a in range(n):
        total = 0.0
        for i in range(first, first + modes):
            if s.share[i] > 0:
                total += s.share[i] * s.x[i, a]
        s.x[slot, a] = total
    for a in range(n):
        for b in range(a + 1):
            total, mean_a, mean_b = 0.0, s.x[slot, a], s.x[slot, b]
            for i in range(first, first + modes):
                if s.share[i] > 0:
                    total += s.share[i] * (s.P[i, a, b] + (s.x[i, a] - mean_a) * (s.x[i, b] - mean_b))
            s.P[slot, a, b] = s.P[slot, b, a] = total

"""The pieces of a Kalman step, for kernels.

A joint covariance lists first the variables to condition on, and only its lower triangle counts. Beside it goes a table
with a row for each variable. Its first column is the mean, which for a reading is predicted minus measured. Any other
column is a direction in which the mean may be shifted, and undergoes the same correction.
"""

from __future__ import annotations

import math

from cosim.arrays import Floats
from diagnosers.multiple_model.workspace import part

_FARTHEST = 1e100
_ROUNDING = 1e-13


@part
def bounded(reading: float) -> float:
    """Clipped so that its square is finite. NaN stays NaN."""
    return math.copysign(_FARTHEST, reading) if abs(reading) > _FARTHEST else reading


@part
def propagate(A: Floats, Q: Floats, P: Floats, scratch: Floats) -> None:
    """P becomes A P Aᵀ + Q. Of a larger A and Q it takes the upper left corner."""
    n = len(P)
    for a in range(n):
        for b in range(n):
            total = 0.0
            for c in range(n):
                total += A[a, c] * P[c, b]
            scratch[a, b] = total
    for a in range(n):
        for b in range(a + 1):
            total = Q[a, b]
            for c in range(n):
                total += scratch[a, c] * A[b, c]
            P[a, b] = P[b, a] = total


@part
def observe(C: Floats, R: Floats, P: Floats, joint: Floats) -> None:
    """The joint covariance of Cx + v and x, where x has the covariance P and v has R."""
    p, n = len(R), len(P)
    for a in range(n):
        for i in range(p):
            total = 0.0
            for b in range(n):
                total += P[a, b] * C[i, b]
            joint[p + a, i] = total
        for b in range(a + 1):
            joint[p + a, p + b] = P[a, b]
    for i in range(p):
        for j in range(i + 1):
            total = R[i, j]
            for a in range(n):
                total += C[i, a] * joint[p + a, j]
            joint[i, j] = total


@part
def condition(joint: Floats, table: Floats, count: int) -> None:
    """Conditions on the first `count` variables being zero, one after another.

    Each of these is left independent of those before it, with its variance on the diagonal. One whose mean is NaN, or
    that tells nothing new, is passed over: its variance is then infinite and its mean zero.
    """
    size = len(table)
    for i in range(count):
        told = 0.0
        for j in range(i):
            told += joint[i, j] * joint[i, j] / joint[j, j]
        if math.isnan(table[i, 0]) or not joint[i, i] > _ROUNDING * told:
            joint[i, i], table[i, 0] = math.inf, 0.0
            continue
        precision = 1 / joint[i, i]
        for a in range(i + 1, size):
            gain = joint[a, i] * precision
            for c in range(table.shape[1]):
                table[a, c] -= gain * table[i, c]
            for b in range(i + 1, a + 1):
                joint[a, b] -= gain * joint[b, i]


@part
def posterior(joint: Floats, table: Floats, mean: Floats, P: Floats) -> None:
    """Copies out the variables that were not conditioned on."""
    first = len(table) - len(P)
    for a in range(len(P)):
        for c in range(mean.shape[1]):
            mean[a, c] = table[first + a, c]
        for b in range(a + 1):
            P[a, b] = P[b, a] = joint[first + a, first + b]

"""The inner loop of the finite-memory and the mixed observer (Hocine, 2006, sections 4.2 and 5.3).

Each sample of the window is a row h = [−Bu; y − Du], the newest first, where Bu is that of the step into it.
The estimate is linear in these: x̂ ← Ā x̂ + Σ W[age] h[age]. Its error obeys the same law with the sample's noises
[w; v] for h, which gives its exact covariance whichever readings are absent. The weights are worked out anew only while
an absent reading or the start of the run still bears on them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cosim.arrays import Floats
from cosim.compiled import kernel
from diagnosers.linear.gaussian import bounded, condition, observe, propagate
from diagnosers.multiple_model.workspace import part

_DEPENDENT = 1e-10
_STARTED, _DETERMINED, _SETTLED, _COMPLETE = range(4)
"""The flags: it has had an estimate; the last window determined the state; the weights and the covariance are steady;
how many samples in a row have had every reading."""


class Design(NamedTuple):
    A: Floats
    B: Floats
    """With a last column for a constant, like D."""
    C: Floats
    D: Floats
    noise: Floats
    """The covariance of [w; v]."""
    R: Floats
    K: Floats
    powers: Floats
    """[C; I] Aⁱ for each i of the window."""
    trust: Floats
    """The factor on each output's error in the fit."""
    tau: float


@part
def _fit(powers: Floats, trust: Floats, present: Floats, basis: Floats, W: Floats) -> int:
    """Least squares on the readings present, by Gram-Schmidt. Sets the part of W that weighs them, Ω of equation 4.10.

    Returns the age of the oldest reading, or -1 if they don't determine the state.
    """
    (window, p), n, span = present.shape, len(basis), -1
    for age in range(window):
        for i in range(p):
            span = age if present[age, i] else span
    if span < 0:
        return span
    rows = (span + 1) * p
    for c in range(n):  # below the readings' rows go the present state's, which undergo the same column operations
        for row in range(rows):
            basis[c, row] = powers[span - row // p, row % p, c] * trust[row % p] * present[row // p, row % p]
        for a in range(n):
            basis[c, rows + a] = powers[span, p + a, c]
        seen, reached = _inner(basis, c, c, 0, rows), _inner(basis, c, c, rows, rows + n)
        for twice in range(2 * c):
            shared = _inner(basis, c, twice % c, 0, rows)
            for row in range(rows + n):
                basis[c, row] -= shared * basis[twice % c, row]
        left = _inner(basis, c, c, 0, rows)
        factor = 1 / math.sqrt(left) if left > _DEPENDENT**2 * seen else 0.0
        if not factor and _inner(basis, c, c, rows, rows + n) > _DEPENDENT * reached:
            return -1
        for row in range(rows + n):
            basis[c, row] *= factor
    for row in range(rows):
        for a in range(n):
            total = 0.0
            for c in range(n):
                total += basis[c, rows + a] * basis[c, row]
            W[row // p, a, n + row % p] = total * trust[row % p]
    return span


@part
def _inner(basis: Floats, c: int, other: int, first: int, last: int) -> float:
    total = 0.0
    for row in range(first, last):
        total += basis[c, row] * basis[other, row]
    return total


@part
def _weigh(d: Design, span: int, tau: float, W: Floats, recall: Floats) -> None:
    """Completes W with the weights of the steps, and mixes in the recursive observer, whose matrix is `recall`."""
    (window, n, width), p = W.shape, len(d.C)
    for age in range(window):
        for a in range(n):
            for b in range(width if age > span else n):
                W[age, a, b] = 0.0
            for b in range(n if age < span else 0):
                total = -1.0 if a == b and age == 0 else 0.0
                for i in range(p):
                    total += W[age, a, n + i] * d.C[i, b]
                for c in range(n if age else 0):
                    total += W[age - 1, a, c] * d.A[c, b]
                W[age, a, b] = total
    gain = 1 - tau if span >= 0 else 0.0
    for a in range(n):
        for age in range(window):
            for b in range(width):
                W[age, a, b] *= tau
        W[0, a, a] -= 1 - tau
        for b in range(n):
            recall[a, b] = (1 - tau) * d.A[a, b]
        for i in range(p):
            W[1, a, n + i] += gain * d.K[a, i]
            for b in range(n):
                recall[a, b] -= gain * d.K[a, i] * d.C[i, b]


@part
def _add_spread(H: Floats, noise: Floats, P: Floats) -> None:
    for a in range(len(P)):
        for c in range(len(noise)):
            total = 0.0
            for b in range(len(noise)):
                total += H[a, b] * noise[b, c]
            for b in range(len(P)):
                P[a, b] += total * H[b, c]


@part
def _track_error(noise: Floats, W: Floats, H: Floats, squares: Floats, scratch: Floats, afresh: bool) -> bool:
    """Updates H, the share of each noise of the window in the error, and the covariances. True once they are steady."""
    (window, n, width), recall, older, P = W.shape, squares[0], squares[1], squares[2]
    _add_spread(H[window - 1], noise, older)
    propagate(recall, squares[4], older, scratch)
    for age in range(window - 1, -1, -1):
        for a in range(n):
            for b in range(width):
                total = W[age, a, b]
                for c in range(n if age and not afresh else 0):
                    total += recall[a, c] * H[age - 1, c, b]
                H[age, a, b] = total
    for a in range(n):
        scratch[0, a] = P[a, a]
        for b in range(n):
            P[a, b] = older[a, b] = 0.0 if afresh else older[a, b]
    for age in range(window):
        _add_spread(H[age], noise, P)
    steady = True
    for a in range(n):
        steady &= abs(P[a, a] - scratch[0, a]) <= 1e-13 * P[a, a]
    return steady


@part
def _take(d: Design, command: Floats, measured: Floats, held: Floats, history: Floats, present: Floats) -> bool:
    """Moves the window on by a sample, and says whether that has every reading."""
    n, p, m = len(d.A), len(d.C), len(command)
    for age in range(len(history) - 1, 0, -1):
        for b in range(n + p):
            history[age, b] = history[age - 1, b]
        for i in range(p):
            present[age, i] = present[age - 1, i]
    for a in range(n):
        total = d.B[a, m]
        for b in range(m):
            total += d.B[a, b] * held[b]
        history[0, a] = -total
    complete = True
    for i in range(p):
        total = bounded(measured[i]) - d.D[i, m]
        for b in range(m):
            total -= d.D[i, b] * command[b]
        present[0, i], history[0, n + i] = (0.0, 0.0) if math.isnan(total) else (1.0, total)
        complete &= not math.isnan(total)
    for b in range(m):
        held[b] = command[b]
    return complete


@part
def _innovate(
    d: Design, x: Floats, history: Floats, present: Floats, S: Floats, joint: Floats, table: Floats, out: Floats
) -> None:
    """Writes each reading's error of prediction in deviations, then its size, the log-likelihood and the misfit."""
    n, p = len(d.A), len(d.C)
    for i in range(p):
        table[i, 0] = history[0, n + i] if present[0, i] else math.nan
    for a in range(n):
        total = -history[0, a]
        for b in range(n):
            total += d.A[a, b] * x[b]
        for i in range(p):
            table[i, 0] -= d.C[i, a] * total
    for i in range(p):
        out[i] = table[i, 0] / math.sqrt(S[i, i])
        out[p + i] = abs(out[i])
        for j in range(i + 1):
            joint[i, j] = S[i, j]
    condition(joint, table, p)
    misfit = log_volume = 0.0
    for i in range(p):
        if joint[i, i] < math.inf:
            misfit += table[i, 0] ** 2 / joint[i, i]
            log_volume += math.log(joint[i, i])
    out[2 * p], out[2 * p + 1] = -0.5 * (misfit + log_volume), misfit


@part
def _estimate(d: Design, recall: Floats, W: Floats, history: Floats, held: Floats, x: Floats, out: Floats) -> None:
    (window, n, width), m = W.shape, len(held)
    for a in range(n):
        total = 0.0
        for b in range(n):
            total += recall[a, b] * x[b]
        for age in range(window):
            for b in range(width):
                total += W[age, a, b] * history[age, b]
        out[a] = total
    for a in range(n):
        x[a] = out[a]
    for i in range(len(d.C)):
        total = d.D[i, m]
        for a in range(n):
            total += d.C[i, a] * x[a]
        for b in range(m):
            total += d.D[i, b] * held[b]
        out[n + i] = total


Memory = tuple[Floats, ...]


def blank_memory(design: Design) -> Memory:
    (p, n), window, m = design.C.shape, len(design.powers), design.B.shape[1] - 1
    weights = (window, n, n + p)
    shapes = 4, m, n, (window, n + p), (window, p), weights, weights, (5, n, n), (p + n, p + n)
    return tuple(np.zeros(shape) for shape in shapes)


@kernel
def run_observer(d: Design, memory: Memory, command: Floats, measured: Floats, out: Floats) -> None:
    """Fills a row of `out` for each sample, which comes as NaN: the state, the outputs, and what `_innovate` writes."""
    flags, held, x, history, present, W, H, squares, S = memory
    (window, p), n = present.shape, len(x)
    recall, P, ahead = squares[0], squares[2], squares[3]  # [1] is the covariance due to older noise, and [4] is zero
    scratch, basis = np.empty((n, n)), np.empty((n, window * p + n))
    joint, table = np.empty((p, p)), np.empty((p, 1))
    for k in range(len(measured)):
        unbroken = flags[_COMPLETE] > 0 and flags[_DETERMINED] > 0
        if _take(d, command[k], measured[k], held, history, present):
            flags[_COMPLETE] += 1
        else:
            flags[_COMPLETE] = flags[_SETTLED] = 0
        if flags[_STARTED]:
            if not flags[_SETTLED]:
                for a in range(n):
                    for b in range(n):
                        ahead[a, b] = P[a, b]
                propagate(d.A, d.noise, ahead, scratch)
                observe(d.C, d.R, ahead, S)
            _innovate(d, x, history, present, S, joint, table, out[k, n + p :])
        if not flags[_SETTLED]:
            span = _fit(d.powers, d.trust, present, basis, W)
            flags[_DETERMINED] = span >= 0
            flags[_STARTED] = max(flags[_STARTED], flags[_DETERMINED])
            # K is made for all the readings, so after an absent one the window alone gives the estimate.
            tau = 0.0 if span < 0 else d.tau if unbroken else 1.0
            _weigh(d, span, tau, W, recall)
            steady = _track_error(d.noise, W, H, squares, scratch, tau == 1)
            flags[_SETTLED] = steady and flags[_COMPLETE] > (window if d.tau == 1 else 2 * window)
            for a in range(n if tau == 1 else 0):  # an unstable model may have overflowed in a gap
                x[a] = 0.0
        if flags[_STARTED]:
            _estimate(d, recall, W, history, held, x, out[k])

"""From the weights of modes to probabilities, scores and estimates."""

from __future__ import annotations

import math

from cosim.arrays import Floats
from diagnosers.multiple_model.workspace import Sizes, Space, part

_CERTAIN = 745.0
"""Stands for infinite log-odds. Beyond it a probability is 0 or 1 in floating point."""

# `unknown` is a CUSUM of the best-fitting filter's innovations against ones of `_WIDER` times their variance.
_WIDER = 10.0
_MOST_A_SAMPLE = 4.0
"""So that one outlier, or the moment in which the bank changes its mind, is not an unknown fault."""
_DECLARED = 20.0
"""Data that a mode explains reaches this about once in e²⁰ samples."""


@part
def normalise(sizes: Sizes, logs: Floats, shares: Floats, first: int, last: int) -> float:
    """Makes a range of log-weights sum to 1, writes them as `shares` too, and returns the log of their sum before."""
    top, total = -math.inf, 0.0
    for i in range(first, last):
        top = max(top, logs[i])
    for i in range(first, last):
        logs[i] = logs[i] - top if top > -math.inf else 0.0
        shares[i] = math.exp(logs[i]) if logs[i] > -700 else 0.0
        total += shares[i]
    log_total, inverse = math.log(total), 1 / total
    for i in range(first, last):
        logs[i] -= log_total
        shares[i] *= inverse
    return top + log_total


@part
def arrive(sizes: Sizes, s: Space, mode: int) -> tuple[float, float]:
    """The chance of a mode before the reading, as a factor and the log of another. `origin` says where it came from."""
    modes, total, log_factor = len(s.probability), 0.0, 0.0
    for i in range(modes):
        s.origin[mode, i] = s.transition[i, mode] * s.probability[i]
        total += s.origin[mode, i]
    if total < 1e-70:  # the probabilities may have underflowed, but their logarithms have not
        for i in range(modes):
            chance = s.transition[i, mode]
            s.share[i] = math.log(chance) + s.log_probability[i] if chance > 0 else -math.inf
        total, log_factor = 1.0, -math.inf
        for i in range(modes):
            log_factor = max(log_factor, s.share[i])
        if log_factor == -math.inf:
            return total, log_factor
        total = 0.0
        for i in range(modes):
            s.origin[mode, i] = math.exp(s.share[i] - log_factor)
            total += s.origin[mode, i]
    inverse = 1 / total
    for i in range(modes):
        s.origin[mode, i] *= inverse
    return total, log_factor


@part
def _score(sizes: Sizes, s: Space, mode: int) -> float:
    own, chance, rest, rival = s.log_probability[mode], s.probability[mode], 0.0, -math.inf
    for i in range(len(s.probability)):
        if i != mode:
            rest += s.probability[i]
            rival = max(rival, s.log_probability[i])
    if s.by_ratio or rival == -math.inf:
        score = own - rival
    elif chance < 1e-4:
        score = own + chance * (1 + chance * (1 / 2 + chance / 3))  # the series of the logarithm, exact to rounding
    elif rest > 1e-250:
        score = own - math.log(rest)
    else:
        rest = 0.0
        for i in range(len(s.probability)):
            if i != mode:
                rest += math.exp(s.log_probability[i] - rival)
        score = own - rival - math.log(rest)
    return math.copysign(_CERTAIN, score) if math.isinf(score) else float(score)


@part
def _unknown_score(sizes: Sizes, s: Space, best: float) -> float:
    """Above every mode's score once no mode explains the data, and below the best of them and 0 until then."""
    present = 0
    for i in range(len(s.reading)):
        present += not math.isnan(s.reading[i])
    excess = 0.5 * ((1 - 1 / _WIDER) * min(s.best_fit, 1e300) / s.leniency - present * math.log(_WIDER))
    s.unexplained = min(max(s.unexplained + min(excess, _MOST_A_SAMPLE), 0.0), 1.5 * _DECLARED)
    margin: float = s.unexplained - _DECLARED
    return max(best, excess, 0.0) * (1 + 1e-9) + margin if margin > 0 else min(best, 0.0) + margin


@part
def average(sizes: Sizes, s: Space, weights: Floats, count: int) -> None:
    """Sets `mean` to the weighted mean of the first estimates."""
    for a in range(len(s.mean)):
        total = 0.0
        for i in range(count):
            if weights[i] > 0:
                total += weights[i] * s.x[i, a]
        s.mean[a] = total


@part
def report(sizes: Sizes, s: Space, out: Floats, k: int) -> None:
    """Writes a column: the probabilities, the fault modes' scores, `unknown`, the state and the healthy outputs."""
    modes, best = len(s.probability), -math.inf
    for j in range(modes):
        out[j, k] = s.probability[j]
    for j in range(1, modes):
        out[modes + j - 1, k] = score = _score(sizes, s, j)
        best = max(best, score)
    out[2 * modes - 1, k] = _unknown_score(sizes, s, best)
    report_estimates(sizes, s, out, 2 * modes, k)


@part
def report_estimates(sizes: Sizes, s: Space, out: Floats, row: int, k: int) -> None:
    n = len(s.mean)
    for a in range(n):
        out[row + a, k] = s.mean[a]
    for i in range(len(s.reading)):
        total = 0.0
        for a in range(n):
            total += s.C[0, i, a] * s.mean[a]
        for b in range(len(s.command)):
            total += s.D[0, i, b] * s.command[b]
        out[row + n + i, k] = total

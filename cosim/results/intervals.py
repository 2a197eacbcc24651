"""Confidence intervals and tests. Intervals are two-sided, at 95 %. A figure with nothing to count is NaN."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, gammaincinv

from cosim.arrays import Floats

TAIL = 0.025
SIGNIFICANT = 0.05


class Estimate(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def named(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def with_bounds(*names: str) -> list[str]:
    return [column for name in names for column in Estimate().named(name)]


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def exact_share(hits: float, trials: float, tail: float = TAIL) -> Estimate:
    """Clopper and Pearson's bounds, each of which is wrong with a chance of at most `tail`."""
    low = betaincinv(hits, trials - hits + 1, tail) if hits > 0 else 0.0
    high = betaincinv(hits + 1, trials - hits, 1 - tail) if hits < trials else 1.0
    return Estimate(ratio(hits, trials), float(low), float(high))


def share(hits: int, trials: int) -> Estimate:
    """Jeffreys's interval, whose coverage is near 95 %. Within one count of 0 or 1 it falls short, and is exact."""
    if not trials:
        return Estimate()
    if min(hits, trials - hits) <= 1:
        return exact_share(hits, trials)
    low, high = betaincinv(hits + 0.5, trials - hits + 0.5, [TAIL, 1 - TAIL])
    return Estimate(hits / trials, float(low), float(high))


def exact_rate(events: float, exposure: float, tail: float = TAIL) -> Estimate:
    """Garwood's bounds on the rate of a Poisson process."""
    if not exposure > 0:
        return Estimate(math.nan, 0.0, math.inf)
    low = gammaincinv(events, tail) if events > 0 else 0.0
    return Estimate(events / exposure, float(low) / exposure, float(gammaincinv(events + 1, 1 - tail)) / exposure)


def _dispersion(amounts: Floats, hours: Floats) -> float:
    """The variance of the total, as the runs show it, over the total. A Poisson process has 1."""
    runs, total = len(amounts), amounts.sum()
    if runs < 2 or not total or not hours.sum():
        return 0.0
    return float(((amounts - hours * total / hours.sum()) ** 2).sum() * runs / (runs - 1) / total)


def alarm_evidence(alarms: Floats, hours: Floats) -> tuple[float, float]:
    """The independent events and the hours that the runs are worth: fewer where alarms bunch in some of the runs."""
    bunching = max(_dispersion(alarms, hours), 1.0)
    return float(alarms.sum()) / bunching, float(hours.sum()) / bunching


def fraction_evidence(alarm_hours: Floats, alarms: Floats, hours: Floats) -> tuple[float, float]:
    """The same for time inside alarms, as events whose rate is the share of time."""
    total = float(alarm_hours.sum())
    if not total:  # alarms of unknown length could fill the runs that have any
        return 0.0, float(np.count_nonzero(hours))
    # Lengths that vary as an exponential's do double the variance of a Poisson count. Many runs show the truth.
    least = total / max(float(alarms.sum()), 1.0) * (2 if len(hours) < 10 else 1)
    unit = max(_dispersion(alarm_hours, hours), least)
    return total / unit, float(hours.sum()) / unit


def rate(events: float, exposure: float, most: float = math.inf) -> Estimate:
    """Jeffreys's interval, and the exact one for up to one event."""
    if not exposure > 0:
        return Estimate()
    value, low, high = exact_rate(events, exposure)
    if events > 1:
        low, high = (float(each) / exposure for each in gammaincinv(events + 0.5, [TAIL, 1 - TAIL]))
    return Estimate(value, low, min(high, most))


def quantile(values: Floats, level: float) -> Estimate:
    """With bounds that are order statistics and assume no distribution. A miss is infinite, and NaN is left out."""
    ordered = np.sort(values[~np.isnan(values)])
    if not (count := len(ordered)):
        return Estimate()
    place = level * (count - 1)
    below, above = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    infinite = [each for each in (below, above) if math.isinf(each)]
    value = infinite[0] if infinite else round(below + (above - below) * (place % 1), 12)
    reach = 2 * math.sqrt(count) + 2
    ranks = np.arange(max(int(place - reach), 0), min(int(place + reach), count) + 1)
    first, last = ranks[bdtr(ranks, count, level).searchsorted([TAIL, 1 - TAIL])]
    return Estimate(
        value, float(ordered[first - 1]) if first else 0.0, float(ordered[last]) if last < count else math.inf
    )


def sign_test(wins: int, losses: int) -> float:
    """The two-sided chance of so uneven a split of the pairs that differ, if neither side is better."""
    return min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5))) if wins + losses else 1.0


def least_multiple(enough: Callable[[float], bool]) -> float:
    """By how much the data must grow until it is enough. NaN if a billion times is not."""
    low, high = 1.0, 1e9
    if not enough(high):
        return math.nan
    while high > low * (1 + 1e-7):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high

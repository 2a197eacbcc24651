"""The predictor's equations, by least squares on the second moments of the tape's windows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cosim.arrays import Flags, Floats
from diagnosers.data_driven.innovations import Arx

FINEST = 1e-6
"""The least error that a model claims, in deviations of the signal. Second moments resolve no finer."""
_RIDGE = 1e-13


class Moments(NamedTuple):
    count: int
    mean: Floats
    covariance: Floats

    @staticmethod
    def of(windows: Floats, doubt: Floats | float = 0.0) -> Moments:
        mean = windows.mean(axis=0)
        centred = windows - mean
        return Moments(len(windows), mean, (centred.T @ centred + doubt) / len(windows))

    @staticmethod
    def pooled(parts: list[Moments]) -> Moments:
        count = sum(part.count for part in parts)
        mean = np.sum([part.count * part.mean for part in parts], axis=0) / count
        scatter = np.zeros_like(parts[0].covariance)
        for part in parts:
            scatter += part.count * (part.covariance + np.outer(part.mean - mean, part.mean - mean))
        return Moments(count, mean, scatter / count)

    def latest(self, size: int) -> Moments:
        """Those of a shorter window."""
        return Moments(self.count, self.mean[-size:], self.covariance[-size:, -size:])

    def regress(self, target: int, on: list[int]) -> tuple[Floats, float]:
        """The weights, and the variance that is left."""
        among, cross = self.covariance[np.ix_(on, on)], self.covariance[on, target]
        weights = np.linalg.solve(among + _RIDGE * np.eye(len(on)), cross)
        return weights, max(float(self.covariance[target, target] - weights @ cross), FINEST**2)


class Structure(NamedTuple):
    """What the equations may use."""

    lags: int
    inputs: int
    moving: Flags
    """The signals that are not constant."""
    direct: Flags
    """The inputs that act within their own sample."""
    drifting: Flags
    """The signals whose level is not to be relied on."""
    sparse: bool

    @property
    def width(self) -> int:
        return len(self.moving)

    def usable(self) -> list[int]:
        """Places in the window, with the present outputs last."""
        mask = np.tile(self.moving, (self.lags + 1, 1))
        mask[-1, : self.inputs] &= self.direct
        places: list[int] = np.flatnonzero(mask).tolist()
        return places


def solve(moments: Moments, structure: Structure) -> Arx:
    width, outputs = structure.width, structure.width - structure.inputs
    span = (structure.lags + 1) * width
    weights, deviations = np.zeros((outputs, span)), np.zeros(outputs)
    equations = (_sparse if structure.sparse else _dense)(moments, structure)
    for j, place in enumerate(range(span - outputs, span)):
        if place in equations:
            weights[j], deviations[j] = equations[place]
        else:
            weights[j, place - width] = 1.0
    offsets = np.where(deviations > 0, moments.mean[-outputs:] - weights @ moments.mean, 0.0)
    return Arx(weights.reshape(outputs, -1, width), offsets, deviations)


def _dense(moments: Moments, structure: Structure) -> dict[int, tuple[Floats, float]]:
    """Every equation on all that precedes it. One Cholesky factor holds them all."""
    from scipy.linalg import solve_triangular

    usable, span = structure.usable(), len(moments.mean)
    factor = _factor(moments.covariance[np.ix_(usable, usable)])
    equations = {}
    for i, place in enumerate(usable):
        if place >= span - structure.width + structure.inputs:
            weights = np.zeros(span)
            weights[usable[:i]] = solve_triangular(factor[:i, :i], factor[i, :i], lower=True, trans="T")
            equations[place] = weights, max(factor[i, i], FINEST)
    return equations


def _factor(covariance: Floats) -> Floats:
    ridge = _RIDGE
    while True:
        try:
            return np.linalg.cholesky(covariance + ridge * np.eye(len(covariance))).astype(float)
        except np.linalg.LinAlgError:
            ridge *= 10


def best_lags(moments: Moments, structure: Structure) -> int:
    """The order, up to the structure's, with the least of Akaike's criterion."""
    outputs = int(structure.moving[structure.inputs :].sum())
    criteria = []
    for lags in range(1, structure.lags + 1):
        usable = structure._replace(lags=lags).usable()
        factor = _factor(moments.latest((lags + 1) * structure.width).covariance[np.ix_(usable, usable)])
        deviations = np.maximum(np.diag(factor)[len(usable) - outputs :], 3 * FINEST)
        criteria.append(moments.count * np.log(deviations).sum() + outputs * len(usable))
    return int(np.argmin(criteria)) + 1


def _sparse(moments: Moments, structure: Structure) -> dict[int, tuple[Floats, float]]:
    """Every equation on the few terms that earn their place, for data too short to support them all."""
    terms, signals, newest = _terms(structure)
    among = terms @ moments.covariance @ terms.T
    span, equations = len(moments.mean), {}
    for signal in np.flatnonzero(structure.moving)[structure.moving[: structure.inputs].sum() :].tolist():
        place = span - structure.width + signal
        target = np.zeros(span)
        target[place], target[place - structure.width] = 1.0, -1.0 * structure.drifting[signal]
        shared = moments.covariance @ target
        cross, variance = terms @ shared, float(target @ shared)
        chosen = _select(among, cross, variance, newest < place, signals == signal, moments.count)
        found = np.linalg.solve(among[np.ix_(chosen, chosen)] + _RIDGE * np.eye(len(chosen)), cross[chosen])
        left = max(variance - found @ cross[chosen], 0.0) * moments.count / max(moments.count - len(chosen) - 1, 1)
        weights = found @ terms[chosen] - target
        weights[place] = 0.0
        equations[place] = weights, max(math.sqrt(left), FINEST)
    return equations


def _terms(structure: Structure) -> tuple[Floats, Floats, Floats]:
    """The candidate terms as weights on the window, with the signal and the newest place of each.

    A term is one sample, the change between two, or the mean of the last few. A drifting signal enters only by
    differences, so that no equation depends on its level.
    """
    lags, eye = structure.lags, np.eye(structure.lags + 1)
    means = [eye[lags - n : lags].mean(axis=0) for n in sorted({2, 4, 8, 16, 32, lags}) if 2 <= n <= lags]
    changes = list(eye[1:] - eye[:-1])[-3:]
    levels = [*eye, *means, *changes]
    differences = [each - eye[lags - 1] for each in (*eye[: lags - 1], *means)] + changes
    terms, signals = [], []
    for signal in np.flatnonzero(structure.moving).tolist():
        for shape in differences if structure.drifting[signal] else levels:
            if signal >= structure.inputs or structure.direct[signal] or not shape[lags]:
                terms.append(np.outer(shape, np.arange(structure.width) == signal).ravel())
                signals.append(signal)
    table = np.reshape(terms, (len(terms), (lags + 1) * structure.width))
    return table, np.array(signals), table.shape[1] - 1 - (table[:, ::-1] != 0).argmax(axis=1)


def _select(among: Floats, cross: Floats, variance: float, allowed: Flags, own: Flags, count: int) -> list[int]:
    """Forward selection. A term must gain more than the best of as many useless ones would (Foster and George)."""
    price = np.where(own, 2 * math.log(max(own.sum(), 3)), 2 * math.log(max(allowed.sum(), 3)) + 2)
    most = min(count // 5, 60)
    basis, left, cross = np.zeros((most, len(cross))), np.diag(among).copy(), cross.copy()
    chosen: list[int] = []
    while len(chosen) < most and variance > FINEST**2 and allowed.any():
        gain = np.where(allowed & (left > 10 * _RIDGE), cross**2 / np.maximum(left, _RIDGE), 0.0)
        worth = (count - len(chosen) - 2) * np.log(variance / np.maximum(variance - gain, FINEST**2)) - price
        if worth[best := int(worth.argmax())] <= 0:
            break
        new = basis[len(chosen)] = (among[best] - basis[:, best] @ basis) / math.sqrt(left[best])
        variance -= gain[best]
        cross -= new * cross[best] / math.sqrt(left[best])
        left -= new**2
        chosen.append(best)
    return chosen

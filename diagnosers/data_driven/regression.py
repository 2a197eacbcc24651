"""One sensor's equation: the choice of its terms, and their weights by least squares."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from cosim.arrays import Flags, Floats, Ints
from diagnosers.data_driven.moments import FINEST, RIDGE, Moments

ROWS_PER_WEIGHT = 30
"""With fewer, an equation takes only the terms that earn their place."""
_PATIENCE = 5
_SPURIOUS = 40.0
"""Twice the log-likelihood that levels of drifting signals must add. Unrelated random walks seldom reach it."""


class _Terms(NamedTuple):
    shapes: Any
    """A sparse matrix: each term as weights on the window, those that reach back least coming first."""
    reach: Ints
    own: Flags
    start: Floats
    """The weights on the window before any term is added."""


class Equation:
    """Predicts the value at `place` in the window from those that are `usable`, by sample and signal.

    Where signals drift, it also tries an equation that sees only their changes, and prefers that one: a relation
    between drifting levels is most often chance, and fails as soon as they leave the range of the training data.
    """

    def __init__(self, place: int, usable: Flags, drifting: Flags, rows: int, all_lags: bool) -> None:
        self._place, self._all_lags = place, all_lags
        self._sparse = rows < ROWS_PER_WEIGHT * usable.sum()
        self._drifting = int((drifting & usable.any(axis=0)).sum())
        self._choices = [self._terms(usable, np.zeros_like(drifting))]
        if self._drifting:
            self._choices.append(self._terms(usable, drifting))

    def solve(self, moments: Moments) -> tuple[Floats, float, float]:
        """The weights on the window, the offset, and the deviation of the error."""
        fits = [self._fit(moments, terms) for terms in self._choices]
        gain = moments.rows * math.log(fits[-1][1] / fits[0][1])
        weights, variance = fits[0 if gain > _SPURIOUS + 2 * self._drifting else -1]
        return weights, float(moments.mean[self._place] - weights @ moments.mean), math.sqrt(variance)

    def _terms(self, usable: Flags, drifting: Flags) -> _Terms:
        from scipy import sparse

        depth, width = usable.shape
        own, start = self._place % width, np.zeros(usable.size)
        if drifting[own] and usable[:, own].any():
            start[np.flatnonzero(usable[:, own])[-1] * width + own] = 1.0
        patterns, groups = np.unique(np.vstack([usable, drifting]).T, axis=0, return_inverse=True)
        blocks, reach, owned = [], [], []
        for group, pattern in enumerate(patterns):
            shapes = _shapes(np.eye(depth)[pattern[:-1]][::-1], bool(pattern[-1]), bool(self._sparse))
            signals = np.flatnonzero(groups == group)
            blocks.append(sparse.kron(shapes, sparse.identity(width, format="csr")[signals], format="csr"))
            reach.append(np.repeat(depth - 1 - (shapes != 0).argmax(axis=1), len(signals)))
            owned.append(np.tile(signals == own, len(shapes)))
        order = np.argsort(np.concatenate(reach), kind="stable")
        table = sparse.vstack(blocks, format="csr")[order]
        return _Terms(table, np.concatenate(reach)[order], np.concatenate(owned)[order], start)

    def _fit(self, moments: Moments, terms: _Terms) -> tuple[Floats, float]:
        target = -terms.start
        target[self._place] = 1.0
        spread = terms.shapes @ moments.covariance
        cross, variance = spread @ target, float(target @ moments.covariance @ target)
        if self._sparse:
            chosen = _select(terms, spread, cross, variance, moments.rows)
        elif self._all_lags:
            chosen = np.arange(len(cross))
        else:
            chosen = _nearest(terms, spread, cross, variance, moments.rows)
        shapes = terms.shapes[chosen].toarray()
        found = np.linalg.solve(spread[chosen] @ shapes.T + RIDGE * np.eye(len(chosen)), cross[chosen])
        left = (variance - found @ cross[chosen]) * moments.rows / max(moments.rows - len(chosen) - 1, 1)
        return terms.start + found @ shapes, max(float(left), FINEST**2)


def _shapes(samples: Floats, drifting: bool, rich: bool) -> Floats:
    """The terms that one signal offers, from its samples, newest first. Means and changes let a few terms do more."""
    changes = samples[:-1] - samples[1:]
    if not rich:
        return changes if drifting else samples
    means = [samples[:n].mean(axis=0) for n in sorted({2, 4, 8, 16, 32, len(samples)}) if 2 <= n <= len(samples)]
    levels = np.vstack([samples, *means])
    return np.vstack([levels[1:] - levels[:1] if drifting else levels, changes[:3]])


def _nearest(terms: _Terms, spread: Floats, cross: Floats, variance: float, rows: int) -> Ints:
    """All the terms up to the lag with the least of Akaike's criterion. One Cholesky factor holds every order."""
    from scipy.linalg import solve_triangular

    if not len(cross):
        return np.arange(0)
    among, ridge = terms.shapes @ spread.T, RIDGE
    while True:
        try:
            factor = np.linalg.cholesky(among + ridge * np.eye(len(among)))
            break
        except np.linalg.LinAlgError:
            ridge *= 10
    left = variance - np.cumsum(solve_triangular(factor, cross, lower=True) ** 2)
    sizes = np.flatnonzero(np.append(np.diff(terms.reach), 1)) + 1
    criteria = rows * np.log(np.maximum(left[sizes - 1], 10 * FINEST**2)) + 2 * sizes
    return np.arange(sizes[criteria.argmin()])


def _select(terms: _Terms, spread: Floats, cross: Floats, variance: float, rows: int) -> Ints:
    """The terms that each gain more than the best of as many useless ones would (Foster and George, 1994).

    They are added one at a time, and for a while after that stops paying, since some are of use only together. Those
    that do not pay in the end are then taken out.
    """
    price = np.where(terms.own, 2 * math.log(max(terms.own.sum(), 3)), 2 * math.log(max(len(cross), 3)) + 2)
    chosen = _forward(terms.shapes, spread, cross, variance, rows, price)
    among = terms.shapes[chosen] @ spread[chosen].T + RIDGE * np.eye(len(chosen))
    while len(chosen):
        inverse = np.linalg.inv(among)
        weights = np.linalg.solve(among, cross[chosen])
        left = max(variance - weights @ cross[chosen], FINEST**2)
        worth = (rows - len(chosen) - 1) * np.log1p(weights**2 / np.abs(np.diag(inverse)) / left) - price[chosen]
        if worth.min() > 0:
            break
        kept = np.arange(len(chosen)) != worth.argmin()
        chosen, among = chosen[kept], among[kept][:, kept]
    return chosen


def _forward(shapes: Any, spread: Floats, cross: Floats, variance: float, rows: int, price: Floats) -> Ints:
    most = min(rows // 5, 60, len(cross))
    owners = np.repeat(np.arange(len(cross)), np.diff(shapes.indptr))
    left = np.bincount(owners, shapes.data * spread[owners, shapes.indices], len(cross))
    basis, cross, patience = np.zeros((most, len(cross))), cross.copy(), _PATIENCE
    chosen: list[int] = []
    while len(chosen) < most and variance > FINEST**2 and patience and (left > 10 * RIDGE).any():
        gain = cross**2 / np.maximum(left, RIDGE)
        worth = (rows - len(chosen) - 2) * np.log(variance / np.maximum(variance - gain, FINEST**2)) - price
        best = int(np.where(left > 10 * RIDGE, worth, -np.inf).argmax())
        patience = _PATIENCE if worth[best] > 0 else patience - 1
        new = basis[len(chosen)] = (shapes @ spread[best] - basis[:, best] @ basis) / math.sqrt(left[best])
        variance -= gain[best]
        cross -= new * cross[best] / math.sqrt(left[best])
        left = left - new**2
        left[best] = 0.0
        chosen.append(best)
    return np.array(chosen, np.int64)

"""The mean and covariance of windows of consecutive samples."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cosim.arrays import Floats

FINEST = 1e-6
"""The least error that a model claims, in deviations of the signal. Second moments resolve no finer."""
WIDEST = 2500
"""The most values in a window. Fitting holds a few square matrices of this size."""


def windows_of(rows: Floats, lags: int) -> Floats:
    """A view with a row for each sample after the first `lags`: those before it, oldest first, and then itself."""
    width = rows.shape[1]
    return sliding_window_view(np.ascontiguousarray(rows).ravel(), (lags + 1) * width)[::width]


def pieces_of(stretches: list[Floats], lags: int, size: int) -> list[Floats]:
    """The stretches in pieces of at most `size` samples, each after the `lags` that precede it."""
    pieces = []
    for each in stretches:
        if len(each) > lags:
            cuts = np.linspace(lags, len(each), math.ceil((len(each) - lags) / size) + 1).astype(int)
            pieces += [each[first - lags : last] for first, last in pairwise(cuts)]
    return pieces


class Moments(NamedTuple):
    rows: int
    mean: Floats
    covariance: Floats

    @staticmethod
    def of(windows: Floats, doubt: Floats | float = 0.0) -> Moments:
        """`doubt` is the sum of the windows' own covariances, where they are estimates."""
        rows = max(len(windows), 1)
        mean = windows.sum(axis=0) / rows
        centred = windows - mean
        return Moments(len(windows), mean, (centred.T @ centred + doubt) / rows)

    @property
    def ridge(self) -> float:
        """Just above the rounding of the covariance. On its diagonal, it makes duplicated signals harmless."""
        return 1e-13 * max(float(self.covariance.diagonal().max()), 1.0)

    def merged(self, other: Moments) -> Moments:
        share, apart = other.rows / max(self.rows + other.rows, 1), other.mean - self.mean
        covariance = (1 - share) * (self.covariance + share * np.outer(apart, apart)) + share * other.covariance
        return Moments(self.rows + other.rows, self.mean + share * apart, covariance)

    def unexplained(self, target: Floats, terms: Floats) -> float:
        """The variance that least squares leaves. The target and each term are weights on the window."""
        among, cross = terms @ self.covariance @ terms.T, terms @ self.covariance @ target
        explained = cross @ np.linalg.solve(among + self.ridge * np.eye(len(terms)), cross)
        return max(float(target @ self.covariance @ target - explained), FINEST**2)

"""Least squares on reference data: the fit itself, and how its error falls as regressors are added."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.arrays import Floats

UNEXCITED = 1e-7
"""A direction of the regressors that is this much weaker than the strongest was not excited."""


class Reference:
    """Rows of regressors and targets, compressed to a triangle for each set of targets that are present together."""

    def __init__(self, regressors: Floats, targets: Floats) -> None:
        self._size, self._targets = regressors.shape[1], targets.shape[1]
        present = ~np.isnan(targets)
        together: dict[bytes, list[int]] = {}
        for t in range(self._targets):
            together.setdefault(present[:, t].tobytes(), []).append(t)
        self.counts = present.sum(axis=0)
        self.floor = np.zeros(self._targets)
        """For each target, a mean square error too small to be worth another regressor."""
        self._triangles: list[tuple[list[int], Floats]] = []
        for chosen in together.values():
            if (rows := present[:, chosen[0]]).any():
                values = targets[rows][:, chosen]
                self.floor[chosen] = 1e-6 * values.var(axis=0) + 1e-20 * np.mean(values**2, axis=0)
                self._triangles.append((chosen, _triangle(regressors[rows], values)))

    def errors(self, columns: Sequence[int]) -> Floats:
        """The criterion J of each target on the first 0, 1, 2, … of these regressors. NaN where the rows are too few.

        It is the mean square error for each degree of freedom, so a regressor that explains nothing doesn't lower it.
        """
        n = len(columns)
        errors = np.full((n + 1, self._targets), np.nan)
        for chosen, R in self._triangles:
            parts = _triangle(R[:, list(columns)], R[:, self._size :])[:, n:] ** 2
            left = np.cumsum(parts[::-1], axis=0)[::-1][: min(n, self.counts[chosen[0]] // 2) + 1]
            errors[: len(left), chosen] = left / (self.counts[chosen[0]] - np.arange(len(left)))[:, None]
        return errors

    def fit(self) -> dict[str, Any]:
        """The fit on all regressors, for `predict`: its `gain`, its error's `deviation`, and its own `spreads`.

        A spread is a triangle whose product with a row has the row's leverage for its sum of squares.
        """
        n = self._size
        gain, deviation = np.zeros((n, self._targets)), np.full(self._targets, np.nan)
        spreads: list[Floats] = []
        spread_of = np.zeros(self._targets, int)
        for chosen, triangle in self._triangles:
            R = np.zeros((triangle.shape[1], triangle.shape[1]))
            R[: len(triangle)] = triangle
            norm = np.linalg.norm(R[:, :n], axis=0)
            norm[norm == 0] = UNEXCITED
            left, strength, right = np.linalg.svd(R[:n, :n] / norm)
            spread = right.T / np.maximum(strength, UNEXCITED) / norm[:, None]
            kept = strength > UNEXCITED / 1000
            gain[:, chosen] = right[kept].T / strength[kept] / norm[:, None] @ (left[:, kept].T @ R[:n, n:])
            if (freedom := self.counts[chosen[0]] - kept.sum()) > 0:
                deviation[chosen] = np.linalg.norm(R[:, n:] - R[:, :n] @ gain[:, chosen], axis=0) / np.sqrt(freedom)
            spread_of[chosen] = len(spreads)
            spreads.append(_triangle(spread.T))
        spreads = spreads or [np.zeros((n, n))]
        return {"gain": gain, "deviation": deviation, "spreads": spreads, "spread_of": spread_of}


def _triangle(*columns: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.hstack(columns), mode="r"))


def predict(fit: dict[str, Any], regressors: Floats) -> tuple[Floats, Floats]:
    """The targets that the reference leads one to expect, and the standard error of a target about them.

    The error grows with the distance of a row from the reference's rows, and is huge where they did not excite it.
    """
    from scipy.linalg.blas import dtrmm

    distances = (dtrmm(1.0, spread.T, regressors.T, lower=True, trans_a=True) for spread in fit["spreads"])
    inflation = np.sqrt([1 + np.einsum("jk,jk->k", each, each) for each in distances])
    return regressors @ fit["gain"], inflation[fit["spread_of"]].T * fit["deviation"]

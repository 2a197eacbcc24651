"""Least squares over a sliding window, at a cost per sample of the square of the number of regressors."""

from __future__ import annotations

import numpy as np

from cosim.arrays import Floats


class SlidingFit:
    """Fits each target on the regressors over its last `window` values. Absent values take no place in the window."""

    def __init__(self, regressors: int, targets: int, window: int, reference: Floats | None = None) -> None:
        """The rows of `reference`, regressors then targets, are part of every window, beside the sliding ones."""
        from diagnosers.projection.factor import Factor

        ring, fixed = np.zeros((window, regressors + targets)), 0
        if reference is not None:
            ring, fixed = np.vstack([reference, ring]), len(reference)
        # A factor that grew from nothing has its regressors in no good order, so the first full window gets a new one.
        self._groups = [Factor(np.arange(targets), ring, fixed, slot=fixed, due=0 if fixed else window - 1)]

    def update(self, regressors: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """For each row and target the residual as the newest row of its window, and that divided by √(1 − leverage)."""
        raw, even = np.empty(targets.shape), np.empty(targets.shape)
        pending, self._groups = [(group, 0) for group in self._groups], []
        while pending:
            group, row = pending.pop()
            row = group.slide(regressors, targets, row, raw, even)
            if row == len(targets):
                self._groups.append(group)
                continue
            absent = np.isnan(targets[row, group.targets])
            if absent.any():
                pending += [(group.part(absent), row), (group.part(~absent), row)]
            else:
                group.refresh()
                pending.append((group, row))
        return raw, even


def healthy_deviation(even: Floats, targets: Floats) -> Floats:
    """The root mean square of each residual where it is free to vary, but more than rounding. NaN with no such rows."""
    with np.errstate(invalid="ignore"):
        power = np.nansum(targets**2, axis=0) / np.isfinite(targets).sum(axis=0)
        free = np.count_nonzero(np.nan_to_num(even), axis=0)
        deviation: Floats = np.sqrt(np.nansum(even**2, axis=0) / free)
    return np.where(power == 0, 1e-9, np.maximum(deviation, 1e-7 * np.sqrt(power)))

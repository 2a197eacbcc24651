"""Least squares over a sliding window, at a cost per sample of the square of the number of regressors.

The window's Gram matrix is kept as U'DU, with U unit upper triangular and the targets as further columns. One sweep
over U rotates the newest row in and the oldest out, without square roots. A regressor that depends on those before it
has a pivot of 0 and is passed over, which leaves the residual that the pseudo-inverse gives. Taking a row out can lose
digits, so each sweep checks itself, and when in doubt the factor is made anew from the window's rows.
"""

from __future__ import annotations

import numpy as np

from cosim.arrays import Flags, Floats, Ints
from cosim.compiled import kernel

# Squared sizes, as shares of a column's sum of squares.
_ZERO = 1e-22  # what is left of a regressor under this is rounding
_AGREES = 1e-18  # the same for a row on its way out, which has met more rounding
_CERTAIN = 1e-12  # a new direction under this is believed only from a fresh factor
_SHRUNK = 1e-8  # a column that falls to this was ruled by an outlier, whose rounding stays behind
# Shares of a pivot's highest value.
_CANCELLED, _LOSSY = 1e-9, 1e-5
_REFRESH = 16  # windows between fresh factors, so that rounding can't add up

_PIVOT, _PIVOT_PEAK, _ENERGY, _ENERGY_PEAK, _NEW, _OLD = range(6)
_SLOT, _DUE, _FRESH, _FIXED = range(4)


class SlidingFit:
    """Fits each target on the regressors over its last `window` values. Absent values take no place in the window."""

    def __init__(self, regressors: int, targets: int, window: int, reference: Floats | None = None) -> None:
        """The rows of `reference`, regressors then targets, are part of every window, beside the sliding ones."""
        ring, fixed = np.zeros((window, regressors + targets)), 0
        if reference is not None:
            ring, fixed = np.vstack([reference, ring]), len(reference)
        # A factor that grew from nothing has its regressors in no good order, so the first full window gets a new one.
        self._groups = [_Group(np.arange(targets), ring, fixed, slot=fixed, due=0 if fixed else window - 1)]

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


class _Group:
    """The window and the factor that targets share for as long as they are absent in the same rows."""

    def __init__(self, targets: Ints, ring: Floats, fixed: int, slot: int, due: int) -> None:
        self.targets, self._ring = targets, ring
        width = ring.shape[1]
        self._state, self._order = np.array([slot, due, 0, fixed]), np.arange(width)
        self._U, self._work = np.zeros((width - len(targets), width)), np.zeros((6, width))

    def slide(self, regressors: Floats, targets: Floats, first: int, raw: Floats, even: Floats) -> int:
        factor = self._order, self._U, self._work
        return _slide(regressors, targets, first, self.targets, self._ring, self._state, *factor, raw, even)

    def part(self, chosen: Flags) -> _Group:
        ring = self._ring.compress(np.concatenate([np.ones(len(self._U), bool), chosen]), axis=1)
        return _Group(self.targets[chosen], ring, self._state[_FIXED], self._state[_SLOT], due=0)

    def refresh(self) -> None:
        """Makes the factor from the window's rows. Pivoting puts the dependent regressors last, and shows the rank."""
        from scipy.linalg.lapack import dgeqp3, dormqr

        ring, work, n = self._ring, self._work, len(self._U)
        ring[self._state[_SLOT]] = 0
        energy = np.einsum("ij,ij->j", ring, ring)
        norm = np.sqrt(np.where(energy[:n] > 0, energy[:n], 1.0))
        packed, order, reflectors, _, _ = dgeqp3(ring[:, :n] / norm, lwork=66 * (n + 1), overwrite_a=True)
        rotated = dormqr("L", "T", packed, reflectors, ring[:, n:], len(self.targets))[0]
        rank = np.count_nonzero(packed.diagonal() ** 2 > _ZERO / 100)
        self._order[:n] = order - 1
        R = np.hstack([np.triu(packed[:rank]) * norm[order - 1], rotated[:rank]])
        self._U[:rank] = R / R.diagonal()[:, None]
        self._U[rank:] = work[:] = 0
        work[_PIVOT, :rank] = work[_PIVOT_PEAK, :rank] = R.diagonal() ** 2
        work[_ENERGY] = work[_ENERGY_PEAK] = energy[self._order]
        self._state[_DUE], self._state[_FRESH] = _REFRESH * len(ring), 1


@kernel(fastmath={"contract"})
def _sweep(U: Floats, work: Floats) -> tuple[float, bool, bool]:
    """Adds the row `_NEW`, which is left holding its prediction errors, and then removes the row `_OLD`.

    Returns 1 − leverage of the new row, whether adding it was beyond doubt, and whether removing the old one was.
    """
    x, z, size = work[_NEW], work[_OLD], work[_ENERGY_PEAK]
    width = np.uint64(U.shape[1])
    w, v, added, removed = 1.0, 1.0, True, True
    for j in range(len(U)):
        xj, zj, before = x[j] if w else 0.0, z[j] if v else 0.0, work[_PIVOT, j]
        gained, lost = w * xj * xj, v * zj * zj
        if before == 0:
            if gained <= _ZERO * size[j]:
                removed &= lost <= _AGREES * size[j]
                continue
            added &= gained > _CERTAIN * size[j]
        grown = before + gained
        after, peak = grown - lost, max(work[_PIVOT_PEAK, j], grown)
        c, s = before / grown, w * xj / grown
        w *= c
        emptied = after <= _LOSSY * peak
        b = 0.0 if emptied else -v * zj / after
        for k in range(np.uint64(j + 1), width):
            u = c * U[j, k] + s * x[k]
            x[k] -= xj * U[j, k]
            z[k] -= zj * u
            U[j, k] = u + b * z[k]
        if emptied:  # sound only if the old row alone held this direction, and so is used up by it
            removed &= abs(after) <= _CANCELLED * grown
            for k in range(np.uint64(j + 1), width):
                removed &= v * z[k] * z[k] <= _AGREES * size[k]
            after = peak = v = 0.0
        else:
            v *= grown / after
        work[_PIVOT, j], work[_PIVOT_PEAK, j] = after, peak
    return w, added, removed and v * _LOSSY < 1


@kernel
def _slide(
    regressors: Floats,
    targets: Floats,
    first: int,
    chosen: Ints,
    ring: Floats,
    state: Ints,
    order: Ints,
    U: Floats,
    work: Floats,
    raw: Floats,
    even: Floats,
) -> int:
    """Fills the `chosen` columns from row `first`. Stops where only some are absent, or a fresh factor is due."""
    n = len(U)
    for row in range(first, len(targets)):
        absent = 0
        for t in chosen:
            absent += np.isnan(targets[row, t])
            raw[row, t] = even[row, t] = np.nan
        if absent == len(chosen):
            continue
        if absent or state[_DUE] <= 0:
            return row
        slot = state[_SLOT]
        oldest = slot + 1 if slot + 1 < len(ring) else state[_FIXED]
        for k in range(n):
            ring[slot, k] = regressors[row, k]
        for k in range(len(chosen)):
            ring[slot, n + k] = targets[row, chosen[k]]
        shrunk = False
        for k in range(len(order)):
            new, old = ring[slot, order[k]], ring[oldest, order[k]]
            work[_NEW, k], work[_OLD, k] = new, old
            energy = work[_ENERGY, k] + new * new
            work[_ENERGY_PEAK, k] = max(work[_ENERGY_PEAK, k], energy)
            work[_ENERGY, k] = energy - old * old
            shrunk |= not work[_ENERGY, k] >= _SHRUNK * work[_ENERGY_PEAK, k]  # NaN after an overflow
        w, added, removed = _sweep(U, work)
        if not (added or state[_FRESH]):
            return row
        for k in range(len(chosen)):
            error = work[_NEW, n + k] if w else 0.0
            raw[row, chosen[k]], even[row, chosen[k]] = w * error, np.sqrt(w) * error
        state[_SLOT], state[_DUE], state[_FRESH] = oldest, state[_DUE] - 1 if removed and not shrunk else 0, 0
    return len(targets)

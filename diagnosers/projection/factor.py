"""The factor of a sliding window, and the sweep that moves it on. Importing this module imports numba.

The window's Gram matrix is kept as U'DU, with U unit upper triangular and the targets as further columns. One sweep
over U rotates the newest row in and the oldest out, without square roots. A regressor that depends on those before it
has a pivot of 0 and is passed over, which leaves the residual that the pseudo-inverse gives. Taking a row out can lose
digits, so each sweep checks itself, and when in doubt the factor is made anew from the window's rows.
"""

from __future__ import annotations

import numpy as np

from cosim.arrays import Flags, Floats, Ints
from cosim.compiled import kernel
from diagnosers.projection.rotation import BATCH, aligned, rotate

# Squared sizes, as shares of a column's sum of squares.
_ZERO = 1e-22  # what is left of a regressor under this is rounding
_AGREES = 1e-18  # the same for a row on its way out, which has met more rounding
_CERTAIN = 1e-12  # a new direction under this is believed only from a fresh factor
_SHRUNK = 1e-8  # a column that falls to this was ruled by an outlier, whose rounding stays behind
# Shares of a pivot's highest value.
_CANCELLED, _LOSSY = 1e-9, 1e-5
_REFRESH = 64  # windows between fresh factors, so that rounding can't add up

_PIVOT, _PIVOT_PEAK, _ENERGY, _ENERGY_PEAK = range(4)
# For each sample of a batch, `passing` has from these rows on: the row that enters, the one that leaves, each column's
# highest energy so far, and what the ring held in the entering row's slot.
_NEW, _OLD, _SIZE, _DISPLACED = range(0, 4 * BATCH, BATCH)
# And `notes` has, after the five factors of a rotation: the weights of the two rows, whether adding the one and
# removing the other were beyond doubt, and the sample's row in the block and slot in the ring.
_W, _V, _ADDED, _REMOVED, _ROW, _PLACE = range(5, 11)
_SLOT, _DUE, _FRESH, _FIXED = range(4)


class Factor:
    """The window and the factor that targets share for as long as they are absent in the same rows."""

    def __init__(self, targets: Ints, ring: Floats, fixed: int, slot: int, due: int) -> None:
        self.targets, self._ring = targets, ring
        width = ring.shape[1]
        self._state, self._order = np.array([slot, due, 0, fixed]), np.arange(width)
        self._U, self._work = aligned(width - len(targets), width), aligned(4, width)
        self._batch = aligned(4 * BATCH, width), np.zeros((BATCH, _PLACE + 1))

    def slide(self, regressors: Floats, targets: Floats, first: int, raw: Floats, even: Floats) -> int:
        """Fills its targets' columns from row `first`. Stops where only some are absent, or a fresh factor is due."""
        factor = self._ring, self._state, self._order, self._U, self._work, *self._batch
        return _slide(regressors, targets, first, self.targets, *factor, raw, even)

    def part(self, chosen: Flags) -> Factor:
        ring = self._ring.compress(np.concatenate([np.ones(len(self._U), bool), chosen]), axis=1)
        return Factor(self.targets[chosen], ring, self._state[_FIXED], self._state[_SLOT], due=0)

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
        self._U[:rank, : len(energy)] = np.triu(R / R.diagonal()[:, None], 1)
        self._U[rank:] = work[:] = 0
        work[_PIVOT, :rank] = work[_PIVOT_PEAK, :rank] = R.diagonal() ** 2
        work[_ENERGY, : len(energy)] = work[_ENERGY_PEAK, : len(energy)] = energy[self._order]
        self._state[_DUE], self._state[_FRESH] = _REFRESH * len(ring), 1


@kernel(_nrt=False, forceinline=True)
def _sweep(U: Floats, work: Floats, passing: Floats, notes: Floats, count: int) -> None:
    """For each sample adds the row `_NEW`, which is left holding its prediction errors, and removes the row `_OLD`.

    `_W` becomes 1 − leverage of the new row. A sample's outcome does not depend on those after it.
    """
    for j in range(len(U)):
        pivot, highest, moves, emptied = work[_PIVOT, j], work[_PIVOT_PEAK, j], False, 0
        for t in range(BATCH):
            w, v, size = notes[t, _W], notes[t, _V], passing[_SIZE + t, j]
            xj, zj = passing[_NEW + t, j] if w else 0.0, passing[_OLD + t, j] if v else 0.0
            gained, lost = w * xj * xj, v * zj * zj
            if t >= count or (pivot == 0 and gained <= _ZERO * size):
                if not lost <= _AGREES * size:
                    notes[t, _REMOVED] = False
                notes[t, 0], notes[t, 1], notes[t, 2], notes[t, 3], notes[t, 4] = 1.0, 0.0, 0.0, 0.0, 0.0
                continue
            if pivot == 0 and not gained > _CERTAIN * size:
                notes[t, _ADDED] = False
            grown, moves = pivot + gained, True
            c, s = pivot / grown, w * xj / grown
            pivot, highest = grown - lost, max(highest, grown)
            if pivot <= _LOSSY * highest:
                if not abs(pivot) <= _CANCELLED * grown:
                    notes[t, _REMOVED] = False
                pivot, highest, b, emptied = 0.0, 0.0, 0.0, emptied | 1 << t
            else:
                share = v / pivot
                b, notes[t, _V] = -share * zj, share * grown
            notes[t, 0], notes[t, 1], notes[t, 2], notes[t, 3], notes[t, 4], notes[t, _W] = c, s, xj, zj, b, w * c
        if moves:
            rotate(U, passing, notes, j)
        for t in range(count if emptied else 0):
            if emptied >> t & 1:  # sound only if the old row alone held this direction, and so is used up by it
                for k in range(j + 1, U.shape[1]):
                    if not notes[t, _V] * passing[_OLD + t, k] ** 2 <= _AGREES * passing[_SIZE + t, k]:
                        notes[t, _REMOVED] = False
                notes[t, _V] = 0.0
        work[_PIVOT, j], work[_PIVOT_PEAK, j] = pivot, highest


@kernel(_nrt=False, forceinline=True)
def _line_up(new: Floats, old: Floats, order: Ints, work: Floats, passing: Floats, t: int) -> bool:
    """Puts the two rows of a sample in the factor's order. False if a column has shrunk, or overflowed."""
    for k in range(len(order)):
        column = np.uint64(order[k])
        passing[_NEW + t, k], passing[_OLD + t, k] = new[column], old[column]
    sound = True
    for k in range(len(order)):
        energy = work[_ENERGY, k] + passing[_NEW + t, k] ** 2
        passing[_SIZE + t, k] = work[_ENERGY_PEAK, k] = max(work[_ENERGY_PEAK, k], energy)
        work[_ENERGY, k] = energy - passing[_OLD + t, k] ** 2
        sound &= work[_ENERGY, k] >= _SHRUNK * work[_ENERGY_PEAK, k]
    return sound


@kernel(_nrt=False)
def _slide(
    regressors: Floats,
    targets: Floats,
    row: int,
    chosen: Ints,
    ring: Floats,
    state: Ints,
    order: Ints,
    U: Floats,
    work: Floats,
    passing: Floats,
    notes: Floats,
    raw: Floats,
    even: Floats,
) -> int:
    n = len(U)
    while row < len(targets):
        count, slot = 0, state[_SLOT]
        notes[:] = 0.0
        passing[:_SIZE] = 0.0
        while count < BATCH and row < len(targets):
            absent = 0
            for t in chosen:
                absent += np.isnan(targets[row, t])
                raw[row, t] = even[row, t] = np.nan
            if absent < len(chosen):
                if absent or state[_DUE] <= count:
                    break
                oldest = slot + 1 if slot + 1 < len(ring) else state[_FIXED]
                for k in range(len(order)):
                    passing[_DISPLACED + count, k] = ring[slot, k]
                for k in range(n):
                    ring[slot, k] = regressors[row, k]
                for k in range(len(chosen)):
                    ring[slot, n + k] = targets[row, chosen[k]]
                notes[count, _W : _REMOVED + 1], notes[count, _ROW], notes[count, _PLACE] = 1.0, row, slot
                notes[count, _REMOVED] = _line_up(ring[slot], ring[oldest], order, work, passing, count)
                count, slot = count + 1, oldest
            row += 1
        if not count:
            break
        _sweep(U, work, passing, notes, count)
        done = 0
        while done < count and state[_DUE] > 0 and (notes[done, _ADDED] or state[_FRESH]):
            w, at = notes[done, _W], int(notes[done, _ROW])
            for k in range(len(chosen)):
                error = passing[_NEW + done, n + k] if w else 0.0
                raw[at, chosen[k]], even[at, chosen[k]] = w * error, np.sqrt(w) * error
            sound = notes[done, _REMOVED] and notes[done, _V] * _LOSSY < 1
            done, state[_DUE], state[_FRESH] = done + 1, state[_DUE] - 1 if sound else 0, 0
        for t in range(count - 1, done - 1, -1):  # these wait for a fresh factor
            row, slot, state[_DUE] = int(notes[t, _ROW]), int(notes[t, _PLACE]), 0
            for k in range(len(order)):
                ring[slot, k] = passing[_DISPLACED + t, k]
        state[_SLOT] = slot
    return row

"""How far a learnt mode's states are from meaning what the healthy ones do."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cosim.arrays import Floats
from cosim.diagnosis.samples import Record
from diagnosers.multiple_model.derived.refinement import filtered, smoothed
from diagnosers.multiple_model.derived.stretches import Stretches
from diagnosers.multiple_model.modes import Model

_SPAN = 200
_BEYOND_CHANCE = 4.0


def handover(healthy: Model, faulty: Model, records: Sequence[Record], warm_up: int) -> Floats:
    """The covariance to add to an estimate in the step in which it passes from one of these modes to the other.

    At each onset, the healthy model says from the past where the state is, and the faulty one from the future. Runs
    without an onset can't show the gap, and a precise filter that starts beyond its own doubt would never lock on.
    """
    n, gaps, doubts = len(healthy.A), [], []
    for record in records:
        onset = int(np.append(record.faulty, True).argmax())
        end = onset + int(np.append(record.faulty[onset : onset + _SPAN], False).argmin())
        if min(onset - warm_up, end - onset) > 4 * n:
            before = filtered(healthy, Stretches.of([record]).span(max(onset - _SPAN, warm_up), onset))
            after = Stretches.of([record]).span(onset, end)
            x, P, _ = smoothed(faulty, after, filtered(faulty, after))
            gaps.append(x[0] - healthy.A @ before.x[-1] - healthy.B @ np.append(record.command[onset - 1], 1.0))
            doubts.append(P[0] + healthy.A @ before.P[-1] @ healthy.A.T + healthy.Q)
    if not gaps or not np.isfinite(gaps).all():
        return np.zeros((n, n))
    values, vectors = np.linalg.eigh(np.mean(doubts, axis=0))
    root = vectors * np.sqrt(np.maximum(values, 1e-14))
    scaled = np.linalg.solve(root, np.transpose(gaps))
    excess, directions = np.linalg.eigh(scaled @ scaled.T / len(gaps))
    spread = faulty.A @ root @ (directions * np.sqrt(np.where(excess > _BEYOND_CHANCE, 2 * excess, 0.0)))
    return np.asarray(spread @ spread.T, float)

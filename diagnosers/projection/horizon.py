"""A model's outputs over several samples at once: Y = O x + M U, each stacked oldest first."""

from __future__ import annotations

import numpy as np

from cosim.arrays import Floats
from cosim.statespace import Discrete
from diagnosers.linear.observability import null_space, unit_rows

NEGLIGIBLE = 1e-9
"""A singular value of a matrix with unit columns that is only rounding."""


def observability(model: Discrete, samples: int) -> Floats:
    """O, from the state at the first sample."""
    blocks = [model.C]
    for _ in range(samples - 1):
        blocks.append(blocks[-1] @ model.A)
    return np.vstack(blocks)


def response(model: Discrete, samples: int, B: Floats, D: Floats) -> Floats:
    """M, from signals that enter the state through B and the outputs through D."""
    outputs, signals = D.shape
    impulse = np.vstack([D, observability(model, samples) @ B])
    M = np.zeros((samples * outputs, samples * signals))
    for k in range(samples):
        M[k * outputs :, k * signals : (k + 1) * signals] = impulse[: (samples - k) * outputs]
    return M


def whitening(covariance: Floats) -> Floats:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), float)


def unit_columns(matrix: Floats) -> Floats:
    return unit_rows(matrix.T).T


def blind_to(*directions: Floats) -> Floats:
    """Orthonormal rows that span all that is orthogonal to the columns of these matrices."""
    return np.ascontiguousarray(null_space(unit_rows(np.hstack(directions).T), NEGLIGIBLE).T)

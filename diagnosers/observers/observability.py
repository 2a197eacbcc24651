"""What the outputs of a model can't show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cosim.arrays import Floats

_ZERO = 1e-10


def null_space(matrix: Floats, tolerance: float = _ZERO) -> Floats:
    """An orthonormal basis of what a matrix of entries near 1 maps to zero."""
    _, values, directions = np.linalg.svd(matrix)
    basis: Floats = directions[np.count_nonzero(values > tolerance) :].T
    return basis


def unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    scaled: Floats = matrix / np.where(lengths > 0, lengths, 1.0)
    return scaled


def hidden(A: Floats, C: Floats, lasting: bool = False) -> list[int]:
    """The states that take part in a motion which no output shows. With `lasting`, only one that does not die out."""
    # Each state is measured by how much it can move the outputs, so that its unit does not matter.
    reach, effect = np.abs(unit_rows(C)), np.zeros(len(A))
    growth = max(float(np.abs(np.linalg.eigvals(np.abs(A))).max()), 1.0)
    for _ in A:
        effect, reach = np.maximum(effect, reach.max(axis=0, initial=0)), reach @ np.abs(A) / growth
    effect[effect == 0] = 1.0
    A, unseen = A * effect[:, None] / effect, null_space(unit_rows(C / effect))
    while unseen.size:
        staying = null_space((A @ unseen - unseen @ (unseen.T @ A @ unseen)) / growth)
        if staying.shape[1] == unseen.shape[1]:
            break
        unseen = unseen @ staying
    if lasting and unseen.size:
        poles, motions = np.linalg.eig(unseen.T @ A @ unseen)
        unseen = unseen @ motions[:, np.abs(poles) > 1 - 1e-9]
    return np.flatnonzero(np.abs(unseen).max(axis=1, initial=0) > 1e-6).tolist()


def listed(indices: Sequence[int], names: Sequence[str]) -> str:
    return ", ".join(names[i] for i in indices)

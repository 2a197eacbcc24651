"""What the outputs of a model can't show."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cosim.arrays import Floats
from cosim.errors import Problem
from diagnosers.linear.keys import state_names

_ZERO = 1e-10
LASTING, _GROWING = 1 - 1e-9, 1 + 1e-6
"""A motion lasts, or grows, if its pole is larger."""


def null_space(matrix: Floats, tolerance: float = _ZERO) -> Floats:
    """An orthonormal basis of what a matrix of entries near 1 maps to zero."""
    _, values, directions = np.linalg.svd(matrix)
    basis: Floats = directions[np.count_nonzero(values > tolerance) :].T
    return basis


def unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    scaled: Floats = matrix / np.where(lengths > 0, lengths, 1.0)
    return scaled


def hidden(A: Floats, C: Floats, beyond: float | None = None) -> list[int]:
    """The states that take part in a motion which no output shows. With `beyond`, only one of a larger pole."""
    # Each state is measured by how much it can move the outputs, so that its unit does not matter.
    reach, effect = np.abs(unit_rows(C)), np.zeros(len(A))
    growth = max(radius(np.abs(A)), 1.0)
    for _ in A:
        effect, reach = np.maximum(effect, reach.max(axis=0, initial=0)), reach @ np.abs(A) / growth
    effect[effect == 0] = 1.0
    A, unseen = A * effect[:, None] / effect, null_space(unit_rows(C / effect))
    while unseen.size:
        staying = null_space((A @ unseen - unseen @ (unseen.T @ A @ unseen)) / growth)
        if staying.shape[1] == unseen.shape[1]:
            break
        unseen = unseen @ staying
    if beyond is not None and unseen.size:
        poles, motions = np.linalg.eig(unseen.T @ A @ unseen)
        unseen = np.abs(unseen @ motions[:, np.abs(poles) > beyond])
    return np.flatnonzero(np.abs(unseen).max(axis=1, initial=0) > 1e-6).tolist()


def blind_spots(A: Floats, C: Floats) -> Iterator[Problem]:
    """A filter does without observability, unless what it can't see grows without bound."""
    if unseen := hidden(A, C, _GROWING):
        cause = f"the model is unobservable: no sensor sees an unstable motion of {listed(unseen, state_names(len(A)))}"
        yield Problem("C", f"{cause}. Add a sensor that does, or leave that state out.")


def radius(A: Floats) -> float:
    """The size of the largest pole."""
    return float(np.abs(np.linalg.eigvals(A)).max()) if np.isfinite(A).all() else math.inf


def listed(indices: Sequence[int], names: Sequence[str]) -> str:
    return ", ".join(names[i] for i in indices)

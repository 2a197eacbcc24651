"""Groups of modes: which belong together, and the Markov chains between and within them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cosim.arrays import Floats, Ints
from diagnosers.multiple_model.modes import Model

_HORIZON = 30


def propose_groups(models: Sequence[Model], count: int) -> Ints:
    """The group of each mode, by average linkage of the distances between step responses, in units of sensor noise."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    noise = np.linalg.cholesky(models[0].R)
    responses = []
    for model in models:
        state, outputs = np.zeros_like(model.B), []
        for _ in range(_HORIZON):
            outputs.append(np.linalg.solve(noise, model.C @ state + model.D))
            state = model.A @ state + model.B
        responses.append(np.ravel(outputs))
    if count == len(models):
        return np.arange(count)
    return np.asarray(cut_tree(linkage(np.array(responses), "average"), count).ravel(), np.int64)


def group_chains(transition: Floats, group: Ints) -> tuple[Floats, Floats]:
    """The chain between groups (equation 6.4 of Hocine 2006), and the block-diagonal one within them (6.9)."""
    # Idling half of the time keeps the stationary law, and lets the powers of a periodic chain converge.
    limit = (transition + np.eye(len(group))) / 2
    for _ in range(60):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    member = np.eye(group.max() + 1)[group]
    weights = member.T * (limit.mean(axis=0) + 1e-15)  # a group that the chain leaves for good weighs its modes alike
    together = member @ member.T
    within = transition * together
    within += together * (within.sum(axis=1, keepdims=True) == 0)
    between = weights @ transition @ member
    return between / between.sum(axis=1, keepdims=True), within / within.sum(axis=1, keepdims=True)

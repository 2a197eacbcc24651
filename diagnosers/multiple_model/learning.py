"""The transition matrix, learnt while a bank runs (Hocine 2006, chapter 3).

Both methods are written with the chance of each pair of last and present mode, which is `origin[j, i] probability[j]`.
Unlike the likelihoods in the thesis's equations, it can't underflow.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from cosim.arrays import Floats
from diagnosers.multiple_model.filtering import take_sample
from diagnosers.multiple_model.mixing import advance
from diagnosers.multiple_model.weights import report
from diagnosers.multiple_model.workspace import Sizes, Space, part, whole


def grid_size(transition: Floats, points: int) -> int:
    return math.prod(math.comb(points + int(free) - 2, int(free) - 1) for free in np.count_nonzero(transition, axis=1))


def grid_of(transition: Floats, points: int) -> Floats:
    """Matrices spread evenly over those that have the zeros of this one. The last axis counts them."""
    rows = []
    for row in transition:
        free = np.flatnonzero(row)
        picks = itertools.combinations_with_replacement(free, points - 1)
        counts = np.array([np.bincount(pick, minlength=len(row)) for pick in picks]) + 0.5 * (row > 0)
        rows.append(counts / counts.sum(axis=1, keepdims=True))
    return np.ascontiguousarray(np.moveaxis(np.array(list(itertools.product(*rows))), 0, -1))


@part
def _quasi_bayes(sizes: Sizes, s: Space, samples: float) -> None:
    """Equations 3.45 to 3.48. `samples` is the sum of a row's Dirichlet parameters after this step."""
    modes = len(s.probability)
    for i in range(modes):
        was = 0.0
        for j in range(modes):
            was += s.origin[j, i] * s.probability[j]
        for j in range(modes):
            s.transition[i, j] += (s.origin[j, i] * s.probability[j] - was * s.transition[i, j]) / samples


@part
def _weigh_grid(sizes: Sizes, s: Space, grid: Floats, belief: Floats) -> None:
    """Equations 3.80 and 3.81, the second without its 1/N. `belief` has the weights, and a row to work in."""
    modes, count, total = len(s.probability), grid.shape[2], 0.0
    for g in range(count):
        belief[1, g] = 0.0
    for i in range(modes):
        for j in range(modes):
            if s.transition[i, j] > 0:
                pull = s.origin[j, i] * s.probability[j] / s.transition[i, j]
                for g in range(count):
                    belief[1, g] += pull * grid[i, j, g]
    for g in range(count):
        belief[0, g] = max(belief[0, g] * belief[1, g], 1e-200)  # no matrix is ruled out for ever
        total += belief[0, g]
    for g in range(count):
        belief[0, g] /= total
    for i in range(modes):
        for j in range(modes):
            total = 0.0
            for g in range(count):
                total += belief[0, g] * grid[i, j, g]
            s.transition[i, j] = total


@whole
def run_learning(
    sizes: Sizes,
    space: Space,
    command: Floats,
    measured: Floats,
    out: Floats,
    interacting: bool,
    prior_samples: float,
    grid: Floats,
    belief: Floats,
) -> None:
    """By quasi-Bayes if the grid is empty. The last rows of `out` get the matrix."""
    s = space[0]
    modes = len(s.probability)
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        advance(sizes, s, interacting)
        report(sizes, s, out, k)
        if grid.size:
            _weigh_grid(sizes, s, grid, belief)
        else:
            _quasi_bayes(sizes, s, prior_samples + s.samples)
        for i in range(modes):
            for j in range(modes):
                out[len(out) - modes * (modes - i) + j, k] = s.transition[i, j]

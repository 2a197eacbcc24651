"""A model's likelihood on training data, and the steps of expectation-maximisation that raise it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.compiled import kernel
from diagnosers.multiple_model.derived.stretches import Stretches, solve_normal
from diagnosers.multiple_model.filtering import copy, correct, innovate, predict, take_sample
from diagnosers.multiple_model.modes import Model
from diagnosers.multiple_model.workspace import Sizes, Space, whole, workspace

_VAGUE = 25.0
"""The variance of a record's first state. States have about unit variance."""
_STEPS, _SETTLED = 40, 1e-3


class Filtered(NamedTuple):
    """A row for each sample."""

    x: Floats
    P: Floats
    innovation: Floats
    variance: Floats
    log_likelihood: Floats


@whole
def _filter(sizes: Sizes, space: Space, command: Floats, measured: Floats, age: Ints, out: Filtered) -> None:
    s = space[0]
    for k in range(len(age)):
        if age[k] == 0:
            s.samples = 0
            copy(sizes, s, 2, 0)
        take_sample(sizes, s, command, measured, k)
        predict(sizes, s, 0, 0, 1)
        innovate(sizes, s, 0, 1)
        for i in range(len(s.reading)):
            out.innovation[k, i], out.variance[k, i] = s.innovation[i], s.S[i, i]
        out.log_likelihood[k] = correct(sizes, s, 0, 1, 1.0)
        copy(sizes, s, 1, 0)
        for a in range(len(s.mean)):
            out.x[k, a] = s.x[0, a]
            for b in range(len(s.mean)):
                out.P[k, a, b] = s.P[0, a, b]


def filtered(model: Model, data: Stretches) -> Filtered:
    rows, (p, n) = len(data.age), model.C.shape
    out = Filtered(
        np.empty((rows, n)), np.empty((rows, n, n)), np.empty((rows, p)), np.empty((rows, p)), np.empty(rows)
    )
    _filter(*workspace([model], 3, np.zeros(n), _VAGUE * np.eye(n)), data.command, data.measured, data.age, out)
    return out


@kernel
def _smooth(gain: Floats, x: Floats, P: Floats) -> None:
    """Adds to each row what the next one says of it: x += J x⁺ and P += J P⁺ Jᵀ."""
    n = x.shape[1]
    row = np.empty(n)
    for k in range(len(x) - 2, -1, -1):
        for a in range(n):
            for b in range(n):
                x[k, a] += gain[k, a, b] * x[k + 1, b]
                total = 0.0
                for c in range(n):
                    total += gain[k, a, c] * P[k + 1, b, c]
                row[b] = total
            for b in range(n):
                for c in range(n):
                    P[k, a, b] += row[c] * gain[k, b, c]


def smoothed(model: Model, data: Stretches, forward: Filtered) -> tuple[Floats, Floats, Floats]:
    """Rauch-Tung-Striebel: each state's mean and covariance given its whole record, and the gains between them."""
    AP = model.A @ forward.P
    gain = np.ascontiguousarray(np.linalg.solve(AP @ model.A.T + model.Q, AP).mT)
    gain[np.append(data.age[1:], 0) == 0] = 0.0
    x = forward.x - np.einsum("kab,kb->ka", gain, forward.x @ model.A.T + data.drive @ model.B.T)
    P = forward.P - gain @ AP
    _smooth(gain, x, P)
    return x, P, gain


def _refit(
    old: Floats, causes: Floats, effects: Floats, P: Floats, cross: Floats, own: Floats
) -> tuple[Floats, Floats]:
    """The matrix from causes to effects, and the covariance that is left. The first causes are the states.

    `P`, `cross` and `own` sum the covariances of the states, of the states with the effects, and of the effects.
    """
    n, gram = len(P), causes.T @ causes
    gram[:n, :n] += P
    pull = causes.T @ (effects - causes @ old.T)
    pull[:n] += cross - P @ old[:, :n].T
    new = old + solve_normal(gram, pull).T
    error, F = effects - causes @ new.T, new[:, :n]
    left = (error.T @ error + own + F @ P @ F.T - F @ cross - cross.T @ F.T) / len(causes)
    return new, (left + left.T) / 2


def _maximised(model: Model, data: Stretches, forward: Filtered, least_noise: Floats, feedthrough: bool) -> Model:
    x, P, gain = smoothed(model, data, forward)
    n, into, causes = x.shape[1], np.flatnonzero(data.age > 0), np.hstack([x, data.drive])
    sums = P[into - 1].sum(axis=0), (gain[into - 1] @ P[into]).sum(axis=0), P[into].sum(axis=0)
    AB, Q = _refit(np.hstack([model.A, model.B]), causes[into - 1], x[into], *sums)
    values, vectors = np.linalg.eigh(Q)
    CD, noise = np.hstack([model.C, model.D]), np.diag(model.R).copy()
    causes[:, n:-1] *= feedthrough
    for i, reading in enumerate(data.measured.T):
        if (seen := ~np.isnan(reading)).sum() > 2 * causes.shape[1]:
            sums = P[seen].sum(axis=0), np.zeros((n, 1)), np.zeros((1, 1))
            CD[i : i + 1], left = _refit(CD[i : i + 1], causes[seen], reading[seen, None], *sums)
            noise[i] = max(left[0, 0], least_noise[i])
    Q = vectors * np.maximum(values, 1e-12) @ vectors.T
    return Model(AB[:, :n], AB[:, n:], CD[:, :n], CD[:, n:], (Q + Q.T) / 2, np.diag(noise))


def refined(model: Model, data: Stretches, least_noise: Floats, feedthrough: bool) -> Model:
    """A likelier model in about the same basis, with independent sensor noises. Absent readings are handled exactly."""
    best, likelihood = model, -math.inf
    for _ in range(_STEPS):
        forward = filtered(model, data)
        before, likelihood = likelihood, float(forward.log_likelihood.mean())
        if likelihood > before:
            best = model
        if not likelihood > before + _SETTLED:
            break
        try:
            model = _maximised(model, data, forward, least_noise, feedthrough)
        except np.linalg.LinAlgError:
            break
    return best

"""The unscented filter whose state holds the weights of the modes (Ragot, Domlan, Maquin and Huang, 2008)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from cosim.arrays import Floats
from cosim.compiled import kernel
from cosim.diagnosis.samples import Evidence, Samples
from cosim.errors import Problem
from cosim.statespace import Matrix, Rows
from diagnosers.linear.gaussian import bounded, condition, posterior
from diagnosers.linear.keys import start, start_problems, state_names
from diagnosers.linear.observability import blind_spots
from diagnosers.multiple_model.workspace import part
from diagnosers.observers.models import ModeWeights

_SATURATED = 2.0
"""The largest size of the argument of tanh. A weight driven further would have no slope left to come back by."""
_WIDEST = 1.0
"""The variance past which a weight's walk is not followed, as when the data says nothing of it for long."""


class _Blend(NamedTuple):
    """The state is z = [x; θ], where θ gives the weights of the fault modes. The matrices are stacked by mode."""

    step: Floats
    """From [x; u; 1] to the next x."""
    read: Floats
    """From [x; u; 1] to the outputs."""
    Q: Floats
    R: Floats
    walk: Floats
    """The covariance of a step of θ."""
    z0: Floats
    P0: Floats
    alpha: float
    tanh: bool


@part
def _weights(z: Floats, n: int, tanh: bool, weights: Floats) -> None:
    """With two modes the softmax of (0, 2θ) is the paper's (1 + tanh θ) / 2."""
    total = 0.0
    for j in range(1, len(weights)):
        weights[j] = math.exp(min(2 * z[n + j - 1], 300.0)) if tanh else z[n + j - 1]
        total += weights[j]
    weights[0] = 1.0 if tanh else 1 - total
    for j in range(len(weights) if tanh else 0):
        weights[j] /= 1 + total


@part
def _draw(z: Floats, P: Floats, alpha: float, root: Floats, points: Floats) -> None:
    """The sigma points, a row each, from the Cholesky factor of P. A direction of no variance gets none."""
    size = len(P)
    for b in range(size):
        points[0, b] = z[b, 0]
        for a in range(size):
            total = P[a, b]
            for c in range(b):
                total -= root[a, c] * root[b, c]
            if a == b:
                root[b, b] = math.sqrt(total) if total > 1e-14 * P[b, b] else 0.0
            else:
                root[a, b] = total / root[b, b] if a > b and root[b, b] > 0 else 0.0
            reach = alpha * math.sqrt(size) * root[a, b]
            points[1 + b, a], points[1 + size + b, a] = z[a, 0] + reach, z[a, 0] - reach


@part
def _transform(matrices: Floats, noise: Floats, held: Floats, f: _Blend, work: tuple[Floats, ...], kept: int) -> None:
    """The mean, in `table`, and the covariance, in `joint`, of the blended map of z, followed by z from `kept` on."""
    points, images, weights, joint, table = work
    (modes, rows, _), size = matrices.shape, points.shape[1]
    n, total_rows = size - modes + 1, rows + size - kept
    for point in range(len(points) - 1, -1, -1):  # the mean comes last, and leaves its weights
        _weights(points[point], n, f.tanh, weights)
        for i in range(rows):
            blended = 0.0
            for j in range(modes):
                total = 0.0
                for a in range(n):
                    total += matrices[j, i, a] * points[point, a]
                for b in range(len(held)):
                    total += matrices[j, i, n + b] * held[b]
                blended += weights[j] * total
            images[point, i] = blended
        for a in range(kept, size):
            images[point, rows + a - kept] = points[point, a]
    outer = 1 / (2 * f.alpha**2 * size)
    for a in range(total_rows):
        shift = 0.0
        for point in range(1, len(points)):
            shift += outer * (images[point, a] - images[0, a])
        table[a, 0] = images[0, a] + shift
        for point in range(len(points)):
            images[point, a] -= table[a, 0]
        for b in range(a + 1):
            total = (4 - 1 / f.alpha**2 - f.alpha**2) * images[0, a] * images[0, b]  # β = 2 and κ = 0
            for point in range(1, len(points)):
                total += outer * images[point, a] * images[point, b]
            joint[a, b] = total
    positive = 0.0
    for j in range(modes):
        positive += max(weights[j], 0.0)
    for j in range(modes):
        for a in range(rows):
            for b in range(a + 1):
                joint[a, b] += max(weights[j], 0.0) / positive * noise[j, a, b]


@part
def _confine(f: _Blend, z: Floats, P: Floats) -> None:
    """Keeps θ where tanh has a slope. A blend of stable modes can be unstable, so an overflow starts it again."""
    n, sound = len(P) - len(f.walk), True
    for a in range(len(P)):
        sound &= abs(z[a, 0]) < 1e120 and P[a, a] < 1e120
        if f.tanh and a >= n:
            z[a, 0] = min(max(z[a, 0], -_SATURATED), _SATURATED)
    for a in range(0 if sound else len(P)):
        z[a, 0] = f.z0[a, 0]
        for b in range(len(P)):
            P[a, b] = f.P0[a, b]


@kernel
def _filter(f: _Blend, command: Floats, measured: Floats, held: Floats, z: Floats, P: Floats, out: Floats) -> None:
    """`held` is the last command and a 1, or zeros at the start. A column of `out` takes the weights, x and y."""
    (modes, p, _), size = f.read.shape, len(P)
    n, root, points = size - modes + 1, np.empty((size, size)), np.empty((2 * size + 1, size))
    weights, joint, table = np.empty(modes), np.empty((p + size, p + size)), np.empty((p + size, 1))
    work = points, np.empty((len(points), p + size)), weights, joint, table
    for k in range(len(measured)):
        for reading in range(0 if held[-1] else 1, 2):  # the step, then the reading
            widest = 0.0
            for a in range(modes - 1):
                widest = max(widest, P[n + a, n + a])
            for a in range(0 if reading or widest > _WIDEST else modes - 1):
                for b in range(modes - 1):
                    P[n + a, n + b] += f.walk[a, b]
            for b in range(len(held) if reading else 0):
                held[b] = command[k, b] if b < len(held) - 1 else 1.0
            _draw(z, P, f.alpha, root, points)
            _transform(f.read if reading else f.step, f.R if reading else f.Q, held, f, work, 0 if reading else n)
            for i in range(p * reading):
                table[i, 0] -= bounded(measured[k, i])
            used = table[: p * reading + size]
            condition(joint, used, p * reading)
            posterior(joint, used, z, P)
        _confine(f, z, P)
        for a in range(size):
            points[0, a] = z[a, 0]
        _weights(points[0], n, f.tanh, weights)
        for a in range(modes + n):
            out[a, k] = weights[a] if a < modes else z[a - modes, 0]
        for i in range(p):
            total = 0.0
            for a in range(n + len(held)):
                total += f.read[0, i, a] * (z[a, 0] if a < n else held[a - n])
            out[modes + n + i, k] = total


class Unscented(ModeWeights):
    """An unscented Kalman filter of x⁺ = Σ μⱼ (Aⱼx + Bⱼu), whose state holds the weights μ (Ragot and others, 2008).

    The score of a fault mode is its weight, so a `threshold` of 0.5 alarms once it outweighs the rest. A fault of half
    a mode's size gets about half the weight. The probabilities are the weights, with a negative one taken as 0.
    """

    kind: ClassVar[str] = "unscented"
    Q: Matrix | None = None
    """The covariance of the state noise of one step, or one variance for every state. Required."""
    R: Matrix | None = None
    """The covariance of the sensor noise, or one variance for every sensor. Required."""
    weights: Literal["tanh", "plain"] = "tanh"
    """Whether the weights pass through tanh, which keeps them between 0 and 1, or themselves walk at random."""
    weight_noise: float | None = Field(default=None, gt=0, le=1)
    """The deviation of one step of that walk. Higher is faster and noisier. By default 0.5, or 0.05 if plain."""
    alpha: float = Field(default=1.0, ge=1e-3, le=1)
    """The spread of the sigma points."""
    x0: tuple[float, ...] | None = None
    """The mean of the state at the first sample, before its reading. By default zero."""
    P0: Matrix | None = None
    """The covariance of that state, or one variance for every state. By default 1."""

    def _noise(self) -> tuple[Rows | None, Rows | None]:
        return self.Q, self.R

    def _bounded(self) -> bool:
        return self.weights == "tanh"

    def check(self) -> Iterator[Problem]:
        if problems := list(super().check()):
            yield from problems
            return
        healthy = self._models[0]
        yield from (problem.under("modes", next(iter(self.modes))) for problem in blind_spots(healthy.A, healthy.C))
        yield from start_problems(self.x0, self.P0, len(healthy.A))

    @cached_property
    def _blend(self) -> _Blend:
        models, tanh = self._models, self.weights == "tanh"
        n, free = len(models[0].A), len(models) - 1
        # Either covariance treats the healthy mode, whose weight is what the others leave, like the others.
        shape = (np.eye(free) + 1) / 2 if tanh else (np.eye(free) * (free + 1) - 1) / free
        z, P = np.full((n + free, 1), -_SATURATED * tanh), np.zeros((n + free, n + free))
        z[:n, 0], P[:n, :n] = start(self.x0, self.P0, n)
        step, read = (
            np.array([np.hstack([getattr(each, key) for key in keys]) for each in models]) for keys in ("AB", "CD")
        )
        Q, R = np.array([each.Q for each in models]), np.array([each.R for each in models])
        return _Blend(
            step, read, Q, R, (self.weight_noise or (0.5 if tanh else 0.05)) ** 2 * shape, z, P, self.alpha, tanh
        )

    @cached_property
    def _estimates(self) -> tuple[str, ...]:
        return (*state_names(len(self._models[0].A)), *self.wiring.outputs)

    def reset(self) -> None:
        self._memory = np.zeros(len(self.wiring.inputs) + 1), self._blend.z0.copy(), self._blend.P0.copy()

    def update(self, samples: Samples) -> Evidence:
        count = len(self.modes)
        out = np.empty((count + len(self._estimates), len(samples.time)))
        _filter(self._blend, samples.command, samples.measured, *self._memory, out)
        return self._evidence(out[:count], dict(zip(self._estimates, out[count:], strict=True)))

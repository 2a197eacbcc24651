"""The inner loops of the three filters of Khemiri, Ben Hmida, Ragot and Gossa (2008).

The matrices are those of the augmented state z = [x; f], as `estimator.Stack` lays them out. There is one of each for
all times, or else `[k]` governs the step into row k and `[k + 1]` its reading. `held` is the command before the block,
and is followed by a flag that is set once the run has had a sample. A column of `out` takes the estimates of x, f and
the outputs, then each fault's estimate in standard deviations, then the size of that.
"""

from __future__ import annotations

import math

import numpy as np

from cosim.arrays import Flags, Floats
from cosim.compiled import kernel
from diagnosers.linear.gaussian import bounded, condition, observe, posterior, propagate
from diagnosers.multiple_model.workspace import part

Stacks = tuple[Floats, Floats, Floats, Floats]


@part
def _move(step: Floats, held: Floats, mean: Floats, scratch: Floats) -> None:
    """Multiplies each column by the state matrix, and adds the command's effect to the first."""
    n, size = len(mean), len(step)
    for c in range(mean.shape[1]):
        for a in range(n):
            total = 0.0
            for b in range(n):
                total += step[a, b] * mean[b, c]
            scratch[0, a] = total
        for a in range(n):
            mean[a, c] = scratch[0, a]
    for a in range(n):
        for b in range(len(held) - 1):
            mean[a, 0] += step[a, size + b] * held[b]


@part
def _expect(read: Floats, command: Floats, measured: Floats, held: Floats, mean: Floats, table: Floats) -> None:
    """Fills the table of the readings and `mean`, and takes the sample's command into `held`."""
    p, n, size = len(read), len(mean), read.shape[1] - len(command)
    for c in range(mean.shape[1]):
        for i in range(p):
            total = 0.0
            for a in range(n):
                total += read[i, a] * mean[a, c]
            table[i, c] = total
        for a in range(n):
            table[p + a, c] = mean[a, c]
    for b in range(len(command)):
        held[b] = command[b]
        for i in range(p):
            table[i, 0] += read[i, size + b] * command[b]
    for i in range(p):
        table[i, 0] -= bounded(measured[i])
    held[len(command)] = 1.0


@part
def _report(read: Floats, held: Floats, z: Floats, P: Floats, q: int, out: Floats, k: int) -> None:
    """The faults' variances are the last on the diagonal of P."""
    p, size = len(read), len(z)
    for a in range(size):
        out[a, k] = z[a, 0]
    for i in range(p):
        total = 0.0
        for a in range(size - q):
            total += read[i, a] * z[a, 0]
        for b in range(len(held) - 1):
            total += read[i, size + b] * held[b]
        out[size + i, k] = total
    for j in range(q):
        deviations = z[size - q + j, 0] / math.sqrt(P[len(P) - q + j, len(P) - q + j])
        out[size + p + j, k], out[size + p + q + j, k] = deviations, abs(deviations)


@kernel
def augmented(
    model: Stacks, command: Floats, measured: Floats, held: Floats, z: Floats, P: Floats, q: int, out: Floats
) -> None:
    """Equation 6."""
    step, read, Q, R = model
    p, size, varying = measured.shape[1], len(z), int(len(step) > 1)
    scratch, joint, table = np.empty((size, size)), np.empty((p + size, p + size)), np.empty((p + size, 1))
    for k in range(len(measured)):
        before, C = k * varying, read[(k + 1) * varying]
        if held[-1]:
            _move(step[before], held, z, scratch)
            propagate(step[before], Q[before], P, scratch)
        _expect(C, command[k], measured[k], held, z, table)
        observe(C, R[before + varying], P, joint)
        condition(joint, table, p)
        posterior(joint, table, z, P)
        _report(C, held, z, P, q, out, k)


@part
def _decouple(
    step: Floats, Q: Floats, X: Floats, Px: Floats, f: Floats, Pf: Floats, joint: Floats, table: Floats
) -> None:
    """Equations 22 to 25, 30 and 38: U is the regression of the state on the fault, and Px what that leaves."""
    n, q = len(Px), len(Pf)
    for a in range(n):
        for j in range(q):
            X[a, 1 + j] += step[a, n + j]
    for a in range(n):
        for b in range(a + 1):
            joint[q + a, q + b] = Px[a, b]
        for j in range(q):
            total = 0.0
            for i in range(q):
                total += X[a, 1 + i] * Pf[i, j]
            joint[q + a, j], table[q + a, j] = total + Q[a, n + j], 0.0
            for b in range(a + 1):
                joint[q + a, q + b] += total * X[b, 1 + j]
    for i in range(q):
        for j in range(q):
            Pf[i, j] += Q[n + i, n + j]
            joint[i, j], table[i, j] = Pf[i, j], i == j
    condition(joint, table, q)
    for a in range(n):
        for j in range(q):
            X[a, 0] += (X[a, 1 + j] + table[q + a, j]) * f[j, 0]
            X[a, 1 + j] = -table[q + a, j]
        for b in range(a + 1):
            Px[a, b] = Px[b, a] = joint[q + a, q + b]


@kernel
def two_stage(
    model: Stacks,
    command: Floats,
    measured: Floats,
    held: Floats,
    X: Floats,
    Px: Floats,
    f: Floats,
    Pf: Floats,
    out: Floats,
) -> None:
    """Algorithm 1. X holds the state of the fault-free filter, then the columns of V."""
    step, read, Q, R = model
    p, n, q, varying = measured.shape[1], len(Px), len(Pf), int(len(step) > 1)
    size = p + n + q
    scratch, joint, z = np.empty((n, n)), np.empty((size, size)), np.empty((n + q, 1))
    regression, first, second = np.empty((q + n, q)), np.empty((p + n, 1 + q)), np.empty((p + q, 1))
    S, spread = np.empty((p, q)), np.zeros((p, p))
    for k in range(len(measured)):
        before, C = k * varying, read[(k + 1) * varying]
        if held[-1]:
            _move(step[before], held, X, scratch)
            propagate(step[before], Q[before], Px, scratch)
            _decouple(step[before], Q[before], X, Px, f, Pf, joint, regression)
        _expect(C, command[k], measured[k], held, X, first)
        for i in range(p):
            for j in range(q):
                first[i, 1 + j] += C[i, n + j]
        observe(C, R[before + varying], Px, joint)
        condition(joint, first, p)
        posterior(joint, first, X, Px)
        for i in range(p):  # the innovations of the first stage, made independent, are the readings of the second
            present = joint[i, i] < math.inf
            spread[i, i], second[i, 0] = (joint[i, i], first[i, 0]) if present else (1.0, math.nan)
            for j in range(q):
                S[i, j] = first[i, 1 + j]
                second[i, 0] += S[i, j] * f[j, 0]
        for j in range(q):
            second[p + j, 0] = f[j, 0]
        observe(S, spread, Pf, joint)
        condition(joint, second, p)
        posterior(joint, second, f, Pf)
        for a in range(n):
            z[a, 0] = X[a, 0]
            for j in range(q):
                z[a, 0] += X[a, 1 + j] * f[j, 0]
                z[n + j, 0] = f[j, 0]
        _report(C, held, z, Pf, q, out, k)


@part
def _fit_changes(joint: Floats, table: Floats, p: int, normal: Floats, sums: Floats) -> None:
    """Equations 50 to 52 and the correction: weighted least squares for the shifts in the table's directions.

    Eliminating the normal equations takes V (Sᵀ C⁻¹ S)⁻¹ Vᵀ off the covariance, so that is carried negated.
    """
    q, size = table.shape[1] - 1, len(table) - p
    for j in range(q):
        sums[j, 0] = 0.0
        for b in range(j + 1):
            normal[j, b] = 0.0
        for i in range(p):
            weight = table[i, 1 + j] / joint[i, i]
            sums[j, 0] += weight * table[i, 0]
            for b in range(j + 1):
                normal[j, b] += weight * table[i, 1 + b]
    for a in range(size):
        sums[q + a, 0] = table[p + a, 0]
        for j in range(q):
            normal[q + a, j] = table[p + a, 1 + j]
        for b in range(a + 1):
            normal[q + a, q + b] = -joint[p + a, p + b]
    condition(normal, sums, q)
    for a in range(size):
        for b in range(a + 1):
            normal[q + a, q + b] *= -1


@kernel
def robust(
    model: Stacks, command: Floats, measured: Floats, held: Floats, z: Floats, P: Floats, slow: Flags, out: Floats
) -> None:
    """Algorithm 2, with the last estimate of each fault carried along and its change fitted freely.

    The outcome is the paper's, and a change that the readings present can't show is left at zero. The change of a
    `slow` fault is taken to have acted over the step as well.
    """
    step, read, Q, R = model
    p, size, q, varying = measured.shape[1], len(z), len(slow), int(len(step) > 1)
    scratch, joint, table = np.empty((size, size)), np.empty((p + size, p + size)), np.empty((p + size, 1 + q))
    mean, normal, sums = np.empty((size, 1 + q)), np.empty((q + size, q + size)), np.empty((q + size, 1))
    for k in range(len(measured)):
        before, C = k * varying, read[(k + 1) * varying]
        if held[-1]:
            _move(step[before], held, z, scratch)
            propagate(step[before], Q[before], P, scratch)
        for a in range(size):
            mean[a, 0] = z[a, 0]
            for j in range(q):
                mean[a, 1 + j] = step[before, a, size - q + j] if slow[j] and held[-1] else 1.0 * (a == size - q + j)
        _expect(C, command[k], measured[k], held, mean, table)
        observe(C, R[before + varying], P, joint)
        condition(joint, table, p)
        _fit_changes(joint, table, p, normal, sums)
        posterior(normal, sums, z, P)
        _report(C, held, z, P, q, out, k)
        for j in range(q):
            if normal[j, j] == math.inf:
                out[size + p + j, k] = out[size + p + q + j, k] = math.nan

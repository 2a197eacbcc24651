"""A small switching plant, and the banks as textbooks write them: dense matrices, plain probabilities, no cosim."""

import itertools

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import cosim

# The modes differ in every matrix, and the noises are correlated, so that no term of a filter can be wrong unseen.
MODES = {
    "healthy": {"A": [[0.8, 0.1], [-0.1, 0.6]], "B": [[0.1], [0.5]], "C": [[1, 0.2], [0, 1]], "D": [[0.1], [0]]},
    "slow": {"A": [[0.9, 0.0], [0.1, 0.7]], "B": [[0.1], [0.2]], "C": [[1, 0.2], [0, 1]], "D": [[0.1], [0]]},
    "dim": {"A": [[0.8, 0.1], [-0.1, 0.6]], "B": [[0.1], [0.5]], "C": [[0.3, 0], [0, 1]], "D": [[0], [0.2]]},
}
ARRAYS = [{key: np.array(value, float) for key, value in mode.items()} for mode in MODES.values()]
Q, R = np.array([[0.01, 0.004], [0.004, 0.02]]), np.array([[0.04, -0.01], [-0.01, 0.03]])
CHAIN = np.array([[0.9, 0.06, 0.04], [0.1, 0.9, 0.0], [0.15, 0.05, 0.8]])
X0, P0, INITIAL = np.array([0.3, -0.2]), np.array([[0.5, 0.1], [0.1, 0.3]]), np.array([0.6, 0.3, 0.1])
START = {"modes": MODES, "Q": Q, "R": R, "x0": X0, "P0": P0, "initial": dict(zip(MODES, INITIAL, strict=True))}
KEYS = START | {"transition": CHAIN}


def simulate(path, seed=0, models=ARRAYS, lost=0.0):
    random = np.random.default_rng(seed)
    u = random.uniform(0.5, 2.5, (len(path), 1))
    w, v = (random.multivariate_normal([0, 0], spread, len(path)) for spread in (Q, R))
    x, y = X0, np.empty((len(path), 2))
    for k, j in enumerate(path):
        m = models[j]
        x = m["A"] @ x + m["B"] @ u[k - 1] + w[k] if k else x
        y[k] = m["C"] @ x + m["D"] @ u[k] + v[k]
    return np.where(random.random(y.shape) < lost, np.nan, y), u


def traces(diagnoser, y, u, period=1.0):
    return cosim.Monitor(diagnoser, period).run(y, u).traces


def kalman_step(m, x, P, y, u, k):
    """The new mean, covariance and likelihood."""
    if k:
        x, P = m["A"] @ x + m["B"] @ u[k - 1], m["A"] @ P @ m["A"].T + Q
    seen = ~np.isnan(y[k])
    C = m["C"][seen]
    e, S = (y[k] - m["C"] @ x - m["D"] @ u[k])[seen], C @ P @ C.T + R[seen][:, seen]
    K = P @ C.T @ np.linalg.inv(S)
    return x + K @ e, P - K @ S @ K.T, np.exp(-e @ np.linalg.solve(S, e) / 2) / np.sqrt(np.linalg.det(2 * np.pi * S))


def merged(weights, estimates):
    weights = np.array(weights) / np.sum(weights)
    x = sum(w * each[0] for w, each in zip(weights, estimates, strict=True))
    return x, sum(
        w * (each[1] + np.outer(each[0] - x, each[0] - x)) for w, each in zip(weights, estimates, strict=True)
    )


def imm_step(mu, estimates, chain, y, u, k, models=ARRAYS):
    prior = mu @ chain
    estimates = [
        kalman_step(m, *merged(mu * chain[:, j], estimates), y, u, k) if prior[j] else (X0, P0, 0.0)
        for j, m in enumerate(models)
    ]
    likelihood = np.array([each[2] for each in estimates])
    return prior * likelihood / (prior @ likelihood), estimates, likelihood


def history(path, y, u):
    """The density of all readings under one history of modes, and the last state's mean: one Gaussian, no filter."""
    noise = block_diag(P0, *[Q] * (len(path) - 1))
    mean, gain, rows, expected = X0, np.eye(2, len(noise)), [], []
    for k, j in enumerate(path):
        m = ARRAYS[j]
        if k:
            mean, gain = m["A"] @ mean + m["B"] @ u[k - 1], m["A"] @ gain + np.eye(2, len(noise), 2 * k)
        rows.append(m["C"] @ gain)
        expected.append(m["C"] @ mean + m["D"] @ u[k])
    error, H = y[: len(path)].ravel() - np.ravel(expected), np.vstack(rows)
    seen = ~np.isnan(error)
    spread = (H @ noise @ H.T + block_diag(*[R] * len(path)))[seen][:, seen]
    state = mean + gain @ noise @ H[seen].T @ np.linalg.solve(spread, error[seen])
    return multivariate_normal.pdf(error[seen], cov=spread), state


def enumerated(y, u, chain=CHAIN):
    """The exact probabilities of the last mode, and the exact mean of the last state."""
    probability, state = np.zeros(3), np.zeros(2)
    for path in itertools.product(range(3), repeat=len(y)):
        if prior := (INITIAL @ chain)[path[0]] * np.prod(chain[path[:-1], path[1:]]):
            density, mean = history(path, y, u)
            probability[path[-1]] += prior * density
            state += prior * density * mean
    return probability / probability.sum(), state / probability.sum()

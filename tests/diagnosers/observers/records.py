"""Data from plain loops, which share no code with the plants or the diagnosers."""

import numpy as np

import cosim

MODEL = {"A": np.array([[0.8, 0.1], [0, 0.6]]), "B": np.array([[0.1], [0.5]]), "C": np.eye(2)}
NOISE = {"Q": 1e-4, "R": 4e-4}


def random_model(rng, states=3, inputs=2, outputs=2):
    A = rng.normal(size=(states, states))
    shapes = {"B": (states, inputs), "C": (outputs, states), "D": (outputs, inputs)}
    return {"A": 0.9 * A / np.abs(np.linalg.eigvals(A)).max()} | {k: rng.normal(size=s) for k, s in shapes.items()}


def random_covariance(rng, size, scale):
    root = rng.normal(size=(size, size))
    return scale * (root @ root.T / size + 0.2 * np.eye(size))


def simulate(rng, models, Q=0.0, R=0.0, x0=1.0):
    """Readings, commands and states, where `models[k]` governs the step into sample k and its output."""
    (p, n), m = np.shape(models[0]["C"]), np.shape(models[0]["B"])[1]
    w, v = (
        rng.multivariate_normal(np.zeros(size), spread if np.ndim(spread) else spread * np.eye(size), len(models))
        for spread, size in ((Q, n), (R, p))
    )
    u, x, y = rng.uniform(-1, 1, (len(models), m)), np.full((len(models), n), x0), np.empty((len(models), p))
    for k, model in enumerate(models):
        if k:
            x[k] = model["A"] @ x[k - 1] + model["B"] @ u[k - 1] + w[k]
        y[k] = model["C"] @ x[k] + model.get("D", np.zeros((p, m))) @ u[k] + v[k]
    return y, u, x


def lose(rng, y, share):
    return np.where(rng.random(y.shape) < share, np.nan, y)


def traces(diagnoser, y, u, period=1.0):
    return cosim.Monitor(diagnoser, period).run(y, u).traces


def states(found, count):
    return found["estimate"][[f"x{a + 1}" for a in range(count)]].to_numpy()

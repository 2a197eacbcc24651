"""The fault estimators and the unscented filter against FilterPy, on the papers' systems."""

from __future__ import annotations

import numpy as np
from filterpy.kalman import KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

import cosim
import diagnosers
import plants
from benchmarks.figure import Figure, least_time

OURS, PEERS = 100_000, 1_000
UNIT = "µs a sample"


def _cost(diagnoser: cosim.Diagnoser, y: np.ndarray, u: np.ndarray) -> float:
    monitor = cosim.Monitor(diagnoser)
    return 1e6 * least_time(lambda: monitor.run(y, u), 3) / len(y)


def _fault_estimators(y: np.ndarray, u: np.ndarray) -> list[Figure]:
    plant = plants.Published("time_varying")
    model = plant.matrices() | {"Q": plant.printed.Q, "R": plant.printed.R}
    model["A"][0][0] = model["A"][0][0]["offset"]

    def peer() -> None:
        kalman = KalmanFilter(4, 2, 1)
        kalman.F[:3], kalman.H = np.hstack([model["A"], model["Fx"]]), np.hstack([model["C"], model["Fy"]])
        kalman.B, kalman.Q, kalman.R = np.vstack([model["B"], 0]), np.diag([0.5, 0.5, 0.5, 2]), np.array(model["R"])
        for k in range(PEERS):
            kalman.predict(u[k])
            kalman.update(y[k])

    theirs = 1e6 * least_time(peer, 3) / PEERS
    ours = diagnosers.Askf(**model, Qf=2), diagnosers.Otskf(**model, Qf=2), diagnosers.Rtskf(**model)
    against = "FilterPy's Kalman filter of the augmented state"
    return [Figure(f"`{each.kind}`, 3 states and a fault", against, _cost(each, y, u), theirs, UNIT) for each in ours]


def _unscented(y: np.ndarray, u: np.ndarray) -> Figure:
    modes = plants.Published("two_regimes").modes()
    (first, second), B = (np.array(mode["A"]) for mode in modes.values()), np.ravel(modes["m1"]["B"])

    def step(z: np.ndarray, _period: float, command: float) -> np.ndarray:
        return np.append(((1 - z[2]) * first + z[2] * second) @ z[:2] + B * command, z[2])

    def peer() -> None:
        unscented = UnscentedKalmanFilter(3, 1, 1, lambda z: z[:1], step, MerweScaledSigmaPoints(3, 1, 2, 0))
        unscented.Q = np.diag([0.01, 0.01, 0.0025])
        for k in range(PEERS):
            unscented.predict(command=u[k])
            unscented.update(y[k])

    ours = _cost(diagnosers.Unscented(modes=modes, Q=0.01, R=1, weights="plain"), y, u)
    return Figure("`unscented`, 2 modes", "FilterPy's unscented filter", ours, 1e6 * least_time(peer, 3) / PEERS, UNIT)


def measure() -> list[Figure]:
    rng = np.random.default_rng(0)
    y, u = rng.normal(size=(OURS, 2)), rng.uniform(0, 2, OURS)
    return [*_fault_estimators(y, u), _unscented(y[:, :1], u)]

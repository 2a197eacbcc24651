"""How much later `predictor`, which is told nothing, finds a fault than a CUSUM that is told everything.

The plant is the healthy five-mode motor, the fault a bias of 0.6 on its speed sensor. Both diagnosers are calibrated
to one false alarm in 10,000 samples. A delay counts the samples after the first faulty one, over the runs in which
neither was in alarm already.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_discrete_are

import cosim
import diagnosers
import plants
from benchmarks.figure import Figure
from cosim.arrays import Floats
from cosim.compiled import kernel

BIAS = np.array([0.0, 0.6])
MOTOR = plants.Published("dc_motor_five_modes")
A, B, C = (np.array(MOTOR.matrices()[name], float) for name in "ABC")
Q, R = np.array(MOTOR.printed.Q, float), np.array(MOTOR.printed.R, float)
ONSET, LENGTH = 300, 450


@kernel
def _states(A: Floats, drive: Floats) -> Floats:
    states = np.zeros_like(drive)
    for k in range(1, len(drive)):
        for i in range(2):
            states[k, i] = A[i, 0] * states[k - 1, 0] + A[i, 1] * states[k - 1, 1] + drive[k - 1, i]
    return states


class InformedCusum(cosim.Diagnoser):
    """Page's test on the innovations of the true Kalman filter, for the shift that this very bias gives them."""

    def update(self, samples: cosim.Samples) -> cosim.Evidence:
        """Takes a whole run."""
        P = solve_discrete_are(A.T, C.T, Q, R)
        S = C @ P @ C.T + R
        K = A @ P @ C.T @ np.linalg.inv(S)
        innovations = samples.measured - _states(A - K @ C, samples.command @ B.T + samples.measured @ K.T) @ C.T
        shift = BIAS - C @ np.linalg.solve(np.eye(2) - A + K @ C, K @ BIAS)
        walk = np.cumsum(np.append(0, (innovations - shift / 2) @ np.linalg.solve(S, shift)))
        return cosim.Evidence({"speed": (walk - np.minimum.accumulate(walk))[1:]})


def _healthy(rows: int, seed: int) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(seed)
    command = np.repeat(rng.uniform(1, 3, rows), 10)[:rows, None]
    states = _states(A, command @ B.T + rng.multivariate_normal([0, 0], Q, rows))
    return states @ C.T + rng.multivariate_normal([0, 0], R, rows), command


def mean_delays(calibration: int = 2_000_000, runs: int = 2000) -> Floats:
    """Of `predictor` and of the CUSUM, in samples."""
    monitors = [cosim.Monitor(each).fit(*_healthy(20_000, 0)) for each in (diagnosers.Predictor(), InformedCusum())]
    for monitor in monitors:
        monitor.calibrate(*_healthy(calibration, 1), false_alarms_per_hour=3600 / 10_000)
    delays = []
    for seed in range(2, runs + 2):
        measured, command = _healthy(LENGTH, seed)
        measured[ONSET:] += BIAS
        over = np.array([(m.run(measured, command).traces["score"].to_numpy() > m.threshold).any(1) for m in monitors])
        if not over[:, ONSET - 20 : ONSET].any():
            over[:, -1] = True  # a miss counts as the whole rest of the run
            delays.append(over[:, ONSET:].argmax(axis=1))
    means: Floats = np.mean(delays, axis=0)
    return means


def measure() -> list[Figure]:
    ours, peer = mean_delays().tolist()
    work, against = "`predictor`, mean delay on the motor's speed bias", "a CUSUM told the model and the fault"
    return [Figure(work, against, ours, peer, "samples", must=1 / 1.35, aim=1 / 1.1)]

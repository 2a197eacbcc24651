"""Hocine 2006, chapter 3: the transition matrix, learnt while an IMM runs."""

from __future__ import annotations

import numpy as np
from findings import Claim, Finding, above, mean, show

import cosim
import diagnosers
import plants

SAMPLES = 5000
SYSTEM = plants.Published("scalar_two_modes")
LEARNERS = {
    "quasi-Bayes": {"learn": "quasi_bayes", "prior_samples": 40},
    "grid of 36": {"learn": "grid", "grid_points": 6},
    "grid of 400": {"learn": "grid", "grid_points": 20},
}
PRINTED = {
    (0.5, 0.9): {"quasi-Bayes": (0.4246, 0.9113), "grid of 36": (0.5015, 0.9)},
    (0.8, 0.7): {"quasi-Bayes": (0.7681, 0.7156)},
}


def learnt(diagonal: tuple[float, float], runs: int) -> dict[str, np.ndarray]:
    """For each method, the diagonal that it has at the end of each run."""
    modes, Q, R, (first, second) = SYSTEM.modes(), SYSTEM.printed.Q, SYSTEM.printed.R, diagonal
    shared = {"modes": modes, "Q": Q, "R": R, "transition": np.full((2, 2), 0.5), "threshold": 0}
    scenario = cosim.Scenario(
        plant=plants.Switching(modes=modes, Q=Q, transition=[[first, 1 - first], [1 - second, second]]),
        period=1,
        duration=SAMPLES,
        inputs={"u1": cosim.sources.RandomSteps(low=0, high=1, hold=1)},
        sensors={"y1": cosim.Sensor(noise=R[0][0] ** 0.5)},
        diagnosers={name: diagnosers.Imm(**shared, **keys) for name, keys in LEARNERS.items()},
    )
    traces, staying = [scenario.run(seed).traces for seed in range(runs)], [f"{mode}->{mode}" for mode in modes]
    return {name: np.array([each[name]["estimate"][staying].iloc[-1] for each in traces]) for name in LEARNERS}


def reproduce(effort: int) -> list[Finding]:
    runs, rows = 5 * effort, []
    ours = {diagonal: learnt(diagonal, runs) for diagonal in PRINTED}
    for diagonal, by_method in ours.items():
        for name, found in by_method.items():
            paper = PRINTED[diagonal].get(name, (None, None))
            rows.append([str(diagonal), name, paper[0], mean(found[:, 0]), paper[1], mean(found[:, 1])])

    def finds(name: str) -> bool:
        return all(mean(ours[true][name][:, i]).near(true[i], 0.08) for true in ours for i in (0, 1))

    def errors(name: str) -> np.ndarray:
        return np.concatenate([np.abs(ours[true][name] - true).mean(axis=1) for true in ours])

    protocol = f"""The printed noise, an input uniform in [0, 1] and drawn at each sample, and the printed prior of 20
    counts for each entry. The thesis gives neither the length of a run nor the points of its grid: here they are
    {SAMPLES:,} samples and the midpoints of equal cells. The mean of {runs} runs. An estimate counts as near within
    0.08, the largest error that the thesis accepts."""
    claims = [
        Claim("Quasi-Bayes comes near the true matrix.", finds("quasi-Bayes")),
        Claim("A grid of 36 matrices comes near the true matrix.", finds("grid of 36")),
        Claim("The grid is more precise than quasi-Bayes.", above(errors("quasi-Bayes"), errors("grid of 36"))),
        Claim("A finer grid is more precise.", above(errors("grid of 36"), errors("grid of 400"))),
    ]
    columns = ["True diagonal", "Method", "π11, paper", "π11, ours", "π22, paper", "π22, ours"]
    return [
        Finding(
            "hocine", "Sections 3.4 and 3.5", "The transition matrix, learnt online", protocol, columns, rows, claims
        )
    ]


if __name__ == "__main__":
    show(reproduce)

"""Ragot and others: the instants at which a system switches, by an unscented filter and by an algebraic indicator."""

from __future__ import annotations

import numpy as np
from findings import Claim, Finding, above, mean, share, show

import cosim
import diagnosers
import plants
from cosim import sources
from cosim.scoring.indices import score_samples

MODES = plants.Published("two_regimes").modes()
SWITCHES = 20, 50, 80, 130, 140
NOISES = 0.01, 0.1, 0.3
PLAIN, TANH, DIRECT = "Unscented", "Unscented, tanh", "Indicator"


def outcomes(noise: float, runs: int) -> dict[str, np.ndarray]:
    """For each method and run: BDI, the switches found within 3 samples, the state's RMSE, and the false switches."""
    shared = {"modes": MODES, "outputs": ["y1"], "threshold": 0.5}
    scenario = cosim.Scenario(
        plant=plants.Switching(modes=MODES, schedule=[(k, "m1" if i % 2 else "m2") for i, k in enumerate(SWITCHES)]),
        period=1,
        duration=200,
        inputs={"u1": sources.RandomSteps(low=0, high=2, hold=1)},
        sensors={"y1": cosim.Sensor(noise=noise)} | dict.fromkeys(("mode", "x1", "x2"), cosim.Sensor()),
        diagnosers={
            PLAIN: diagnosers.Unscented(**shared, Q=0, R=noise**2, weights="plain"),
            TANH: diagnosers.Unscented(**shared, Q=0, R=noise**2, weights="tanh"),
            DIRECT: diagnosers.SwitchIndicator(**shared, window=1),
        },
    )
    found: dict[str, list[tuple[float, ...]]] = {name: [] for name in scenario.diagnosers}
    for run in map(scenario.run, range(runs)):
        true = run.signals["true"]
        mode, state = true["mode"].to_numpy(), true[["x1", "x2"]].to_numpy()
        for name, traces in run.traces.items():
            scored = score_samples(mode, list(MODES), dict(traces["probability"]), {}, {})
            timely = np.count_nonzero(np.abs(scored.switching_errors) <= 3)
            error = np.nan if name == DIRECT else traces["estimate"].to_numpy()[:, :2] - state
            found[name].append((scored.modes.bdi, timely, np.sqrt(np.mean(error**2)), scored.false_switches))
    return {name: np.array(rows) for name, rows in found.items()}


def reproduce(effort: int) -> list[Finding]:
    runs = 15 * effort
    found = {noise: outcomes(noise, runs) for noise in NOISES}
    rows = [
        [
            noise,
            name,
            mean(each[:, 0]),
            share(int(np.count_nonzero(each[:, 1] == len(SWITCHES))), runs),
            mean(each[:, 3]),
            None if name == DIRECT else mean(each[:, 2]),
        ]
        for noise, methods in found.items()
        for name, each in methods.items()
    ]
    quiet, loud = found[NOISES[0]], found[NOISES[-1]]
    return [
        Finding(
            "ragot",
            "Example",
            "switches at samples 20, 50, 80, 130 and 140",
            f"The slides show only plots, and give no input, noise or tuning. We take {runs} runs of 200 "
            "samples, an input uniform in [0, 2], the filters' default `weight_noise`, and the first state as the only "
            "output. The mode of most weight is named, and we call it recognised if that is right at 90 % of the "
            "samples. With tanh, we keep its argument within ±2, which the slides do not.",
            [
                "Sensor noise",
                "Method",
                "Right mode",
                "Runs with every switch within 3 samples",
                "False switches a run",
                "RMSE of the state",
            ],
            rows,
            [
                Claim("The unscented filter recognises the mode at low noise.", above(quiet[PLAIN][:, 0], 0.9)),
                Claim("The unscented filter recognises it at high noise.", above(loud[PLAIN][:, 0], 0.9)),
                Claim("The variant through tanh recognises it at high noise.", above(loud[TANH][:, 0], 0.9)),
                Claim("The algebraic indicator recognises the mode at low noise.", above(quiet[DIRECT][:, 0], 0.9)),
            ],
        )
    ]


if __name__ == "__main__":
    show(reproduce)

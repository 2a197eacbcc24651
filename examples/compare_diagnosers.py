"""Several diagnosers on the same faults of the motor FMU. The argument is the number of runs for each fault."""

import math
import sys
import warnings

import cosim
import diagnosers
import plants
from cosim import faults, sources

RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 5
R, L, K, J, b = 5.0, 0.32e-3, 0.0519, 5.19e-5, 5.75e-4
model = {"A": [[-R / L, -K / L], [K / J, -b / J]], "B": [[1 / L], [0]], "continuous": True}
noises = {"Q": 1e-8, "R": [[0.01**2, 0], [0, 0.3**2]]}
driven, onset = {"inputs": ["voltage"], "settling_time": 1}, {"start": cosim.Uniform(4, 6)}

scenario = cosim.Scenario(
    plant=plants.Fmu("dc_motor"),
    period=0.01,
    duration=10,
    inputs={"voltage": sources.RandomSteps(low=2, high=10, hold=0.1)},
    sensors={"current": cosim.Sensor(noise=0.01), "speed": cosim.Sensor(noise=0.3)},
    faults={
        "speed bias": faults.Bias(target="speed", size=0.45, **onset),
        "current drift": faults.Drift(target="current", rate=0.02, **onset),
        "speed noise": faults.Noise(target="speed", size=0.6, **onset),
        "weak drive": faults.Gain(target="voltage", factor=0.98, **onset),
        "friction": faults.Parameter(target="friction", factor=1.03, **onset),
    },
    diagnosers={
        "`limit`": diagnosers.Limit(**driven),
        "`pca`": diagnosers.Pca(**driven),
        "`dynamic_pca`": diagnosers.DynamicPca(**driven),
        "`projection`": diagnosers.Projection(**driven),
        "`predictor`": diagnosers.Predictor(**driven),
        "`kalman`": diagnosers.Kalman(**driven, **model, **noises),
        "`kalman` with `cusum`": diagnosers.Kalman(**driven, **model, **noises, decision={"kind": "cusum"}),
        "`parity_space`": diagnosers.ParitySpace(**driven, **model, **noises),
        "`imm`, derived": diagnosers.Imm(**driven),
    },
    scoring=cosim.Scoring(deadline=2),
    calibration=cosim.Calibration(false_alarms_per_hour=60, runs=4 * RUNS),
)


def cell(row) -> str:
    if row.fault == "":
        return f"{row.false_alarms_per_hour:.0f}"
    if not math.isfinite(row.delay_median):
        return f"{row.detection_rate:.0%}"
    return f"{row.detection_rate:.0%}, {row.delay_median:.2f} s, {row.isolation_rate:.0%}"


with warnings.catch_warnings():
    warnings.simplefilter("ignore" if RUNS < 50 else "default", cosim.CosimWarning)  # too few runs to calibrate well
    summary = cosim.Campaign(scenario, runs=RUNS).run().summary
print("| Diagnoser | false alarms an hour |", " | ".join(scenario.faults), "|")
print("|---" * (len(scenario.faults) + 2) + "|")
for name in scenario.diagnosers:
    print(f"| {name} |", " | ".join(map(cell, summary[summary.diagnoser == name].itertuples())), "|")

"""Three diagnosers with no settings on a real water pump, the Skoltech Anomaly Benchmark, scored sample by sample.

    python skab.py FOLDER

FOLDER holds the benchmark's numbered files, at any depth. Each is trained on its first 400 rows.
The data and its labels are by Katser and Kozitsin (waico/SKAB).
"""

import sys
import warnings
from pathlib import Path

import cosim
import diagnosers
import plants

SENSORS = [
    "Accelerometer1RMS",
    "Accelerometer2RMS",
    "Current",
    "Pressure",
    "Temperature",
    "Thermocouple",
    "Voltage",
    "Volume Flow RateRMS",
]


def scenario(files: list[Path]) -> cosim.Scenario:
    return cosim.Scenario(
        plant=plants.Recording(files, time="datetime", outputs=SENSORS, labels="anomaly", train={"rows": [0, 400]}),
        period=1.0,
        diagnosers={
            "predictor": diagnosers.Predictor(),
            "pca": diagnosers.Pca(),
            "dynamic_pca": diagnosers.DynamicPca(),
        },
        calibration={"false_alarm_fraction": 0.01},
    )


def main(files: list[Path]) -> None:
    with warnings.catch_warnings(action="ignore", category=cosim.CosimWarning):
        results = cosim.Campaign(scenario(files), workers=1).run()
    if results.warnings:  # much the same for every file
        print(f"{len(results.warnings)} warnings, the last: {results.warnings[-1]}", file=sys.stderr)
    scores = results.summary.query("case == 'healthy'").set_index("diagnoser").rename_axis(None)
    print(f"{len(files)} files\n{scores[['f1', 'false_alarm_rate', 'missed_alarm_rate']].round(3)}")


if __name__ == "__main__":
    given = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared" / "data"
    found = sorted(path for path in given.rglob("*.csv") if path.stem.isdigit())
    if found:
        try:
            main(found)
        except cosim.BadInput as error:
            sys.exit(str(error))
    else:
        print("Name the folder that holds SKAB's numbered files, such as valve1/0.csv.")
        sys.exit(2 if sys.argv[1:] else 0)

"""Three diagnosers with no settings on the Tennessee Eastman process, scored sample by sample.

    python tennessee_eastman.py FOLDER

FOLDER holds d00.dat, d00_te.dat and any of d01_te.dat to d21_te.dat, itself or in `tennessee-eastman`.
The process is by Downs and Vogel (1993), and the data by Russell, Chiang and Braatz (2000).
"""

import sys
import warnings
from pathlib import Path

import cosim
import diagnosers
import plants

PERIOD = 180.0
ONSET, END = 160 * PERIOD, 960 * PERIOD


def scenario(folder: Path) -> cosim.Scenario:
    return cosim.Scenario(
        plant=plants.Recording(
            [path for path in sorted(folder.glob("d??_te.dat")) if path.name != "d00_te.dat"],
            train={"path": folder / "d00.dat", "transposed": True},
            calibrate=folder / "d00_te.dat",
        ),
        period=PERIOD,
        faults={"fault": cosim.faults.Known(start=ONSET)},
        diagnosers={
            "predictor": diagnosers.Predictor(clear=1),
            "pca": diagnosers.Pca(clear=1),
            "dynamic_pca": diagnosers.DynamicPca(clear=1),
        },
        calibration={"false_alarm_fraction": 0.01},
    )


def main(folder: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=cosim.CosimWarning):
        results = cosim.Campaign(scenario(folder), workers=1).run()
    if results.warnings:  # much the same for every file
        print(f"{len(results.warnings)} warnings, the last: {results.warnings[-1]}", file=sys.stderr)
    alarms = results.alarms.query("case == 'healthy'").merge(results.runs[["run", "log"]])
    alarms["share"] = (alarms["end"].fillna(END) - alarms["start"].clip(lower=ONSET)).clip(lower=0) / (END - ONSET)
    scores = results.summary.query("case == 'healthy'").set_index("diagnoser")
    table = alarms.pivot_table("share", "log", "diagnoser", aggfunc="sum")
    table = table.reindex(index=results.runs["log"].unique(), columns=scores.index).fillna(0)
    table.loc["mean"] = 1 - scores["missed_alarm_rate"]
    table.loc["false alarms before onset"] = scores["false_alarm_rate"]
    print(f"Share of the faulty samples in alarm\n{table.rename_axis(index=None, columns=None).round(3)}")


if __name__ == "__main__":
    given = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared" / "data"
    found = [each for each in (given, given / "tennessee-eastman") if (each / "d00.dat").exists()]
    if found:
        try:
            main(found[0])
        except cosim.BadInput as error:
            sys.exit(str(error))
    else:
        print("Name the folder that holds d00.dat, d00_te.dat and the faulty files, such as d01_te.dat.")
        sys.exit(2 if sys.argv[1:] else 0)

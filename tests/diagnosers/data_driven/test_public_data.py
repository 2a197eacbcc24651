"""The floors of docs/public-data.md, through the examples' own scenarios."""

import runpy
from pathlib import Path

import pytest

import cosim

ROOT = Path(__file__).resolve().parents[3]
DATA = ROOT.parent / "shared" / "data"

pytestmark = [
    pytest.mark.skipif(not DATA.is_dir(), reason="the public data is not in ../shared/data"),
    pytest.mark.filterwarnings("ignore::cosim.CosimWarning"),
]


def scores(example, data):
    scenario = runpy.run_path(str(ROOT / "examples" / example))["scenario"](data)
    return cosim.Campaign(scenario, workers=1).run().summary.query("case == 'healthy'").set_index("diagnoser")


def test_predictor_is_ahead_of_both_pcas_on_tennessee_eastman():
    found = scores("tennessee_eastman.py", DATA / "tennessee-eastman")
    assert found["missed_alarm_rate"].idxmin() == "predictor"
    assert found.loc["predictor", "false_alarm_rate"] < 0.025


def test_predictor_keeps_its_floor_on_skab():
    found = scores("skab.py", sorted((DATA / "skab").rglob("*.csv"))).loc["predictor"]
    assert found["f1"] >= 0.78
    assert found["false_alarm_rate"] < 0.27

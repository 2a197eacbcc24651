import subprocess
import sys
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.declare.tree import describe
from tests.building import only

GOOD = """format = 1
period = 0.01
duration = 2.0

[plant]
kind = "switching"
inputs = ["voltage"]
outputs = ["speed"]
transition = [[1.0, 0.0], [0.0, 1.0]]
modes.well = { A = [[0.5]], B = [[1.0]] }
modes.worn = { A = [[0.4]], B = [[1.0]] }

[inputs.voltage]
kind = "step"
after = 0.1
at = 0.5

[sensors.speed]
noise = 0.0

[faults."größe"]
kind = "bias"
target = "speed"
size = 1.0
start = 1.005

[diagnosers.band]
kind = "limit"
signal = "speed"
high = 0.5

[hazards.runaway]
signal = "speed"
above = 9

[reactions.halt]
alarm = "band"
after = 0.5
stop = true
"""


def load(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return cosim.Scenario.load(folder / "s.toml")


def problems(folder, *changes):
    text = GOOD
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    with pytest.raises(cosim.BadInput) as refused:
        load(folder, text)
    return [str(each).removeprefix(str(folder / "s.toml")) for each in refused.value.problems]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_runs_however_it_was_saved(tmp_path, encoding, ending):
    found = only(load(tmp_path, GOOD.replace("\n", ending), encoding).run().detections)
    assert found[["fault", "onset", "delay"]].tolist() == ["größe", 1.01, 0.0]


MISTAKES = [
    (("duration", "duraton"), ':3: duraton: unknown key. Did you mean "duration"?'),
    (("period = 0.01", "period = 0"), ":2: period: must be greater"),
    (("period = 0.01", "period = 0,01"), ":2: this is not valid TOML"),
    (("duration = 2.0", "duration = 1e9"), "the limit is"),
    (("format = 1", "format = 2"), ":1: format: this cosim reads format 1, not 2. It was written for a newer cosim"),
    (('"switching"', '"swiching"'), ':6: plant.kind: "swiching" is not a kind of plant. Did you mean "switching"?'),
    (("[1.0, 0.0]", "[0.9, 0.0]"), ":9: plant.transition[0]: sums to 0.9."),
    (("B = [[1.0]]", "B = [[1.0], [2.0]]"), ":10: plant.modes.well.B: is 2×1, but must be 1×1"),
    (("inputs.voltage", "inputs.voltge"), ':13: inputs.voltge: "voltge" is not an input of the plant. Did you mean'),
    (("at = 0.5", "at = 5"), ":16: inputs.voltage.at: 5 s is outside the run"),
    (("noise = 0.0", "noise = -1"), ":19: sensors.speed.noise: must be 0 or more"),
    (("noise = 0.0", "period = 0.015"), ":19: sensors.speed.period: must be a whole number of the scenario's periods"),
    (('target = "speed"', 'target = "sped"'), ':23: faults.größe.target: "sped" is not a variable of the plant. Did'),
    (('target = "speed"', 'target = "x1"'), ':23: faults.größe.target: "x1" has no sensor'),
    (("size = 1.0", "size = true"), ":24: faults.größe.size: must be a number, not true."),
    (("size = 1.0", "size = nan"), ":24: faults.größe.size: must be a finite number"),
    (("start = 1.005", "start = 1.995"), ":25: faults.größe.start: 1.995 s is outside the run"),
    (("start = 1.005", "start = { uniform = [1, 3] }"), ":25: faults.größe.start: 3 s is outside the run"),
    (("start = 1.005", "start = 1\nend = 0.5"), ":26: faults.größe.end: must come after `start`"),
    (("start = 1.005", ""), ":21: faults.größe: would never begin"),
    (('faults."größe"', "faults.healthy"), ":21: faults.healthy: this name is kept"),
    (("high = 0.5", "hihg = 0.5"), ':30: diagnosers.band.hihg: unknown key. Did you mean "high"?'),
    (("high = 0.5", 'alarms = ["band"]'), ':30: diagnosers.band.alarms: "band" watches "band"'),
    (('"limit"', '"mine.py:Mine"'), ":28: diagnosers.band.kind: there is no file"),
    (
        ('alarm = "band"', 'alarm = "bend"'),
        ':37: reactions.halt.alarm: "bend" is not a diagnoser. Did you mean "band"?',
    ),
]


@pytest.mark.parametrize(("change", "expected"), MISTAKES)
def test_a_mistake_is_told_once_with_its_line_and_its_cure(tmp_path, change, expected):
    found = problems(tmp_path, change)
    assert expected in found[-1]
    assert len(found) == 1 + (change[1] == "duraton")


def test_all_mistakes_come_at_once_in_the_order_of_the_file(tmp_path):
    found = problems(
        tmp_path,
        ('"switching"', '"switching"\ncolour = 1'),
        ("[1.0, 0.0]", "[0.9, 0.0]"),
        ('"step"', '"stepp"'),
        ("noise", "nois"),
        ('target = "speed"\nsize', 'target = "sped"\nsise'),
        ("start = 1.005", "start = 7"),
        ('signal = "speed"\nhigh', 'signal = "sped"\nhigh'),
    )
    assert [each.split(": ")[1] for each in found] == [
        "plant.colour",
        "plant.transition[0]",
        "inputs.voltage.kind",
        "sensors.speed.nois",
        "faults.größe.size",
        "faults.größe.target",
        "faults.größe.sise",
        "faults.größe.start",
        "diagnosers.band.signal",
    ]


def test_a_broken_plant_does_not_hide_the_other_mistakes(tmp_path):
    found = problems(tmp_path, ('kind = "switching"', 'kind = "fmu"\npath = "s.toml"'), ("start = 1.005", "start = 7"))
    assert any("is not an FMU" in each for each in found)
    assert any("outside the run" in each for each in found)


def test_the_users_own_class_is_found_beside_the_file(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import cosim\n"
        "class Mine(cosim.Diagnoser):\n"
        "    gain: float = 1\n"
        "    def update(self, samples):\n"
        "        return cosim.Evidence({'speed': self.gain * samples['speed']})\n"
    )
    text = GOOD.replace('"limit"\nsignal = "speed"\nhigh = 0.5', '"mine.py:Mine"\ngain = 10\nthreshold = 5')
    assert only(load(tmp_path, text).run().detections).isolation_delay == 0


def test_a_scenario_reads_back_from_its_description(tmp_path):
    declared = describe(load(tmp_path, GOOD))
    assert describe(cosim.Scenario(**declared)) == declared


ODD_VALUES = [
    "[]",
    "{}",
    '""',
    "-1",
    "0",
    "1e400",
    "1e-320",
    "9" * 30,
    "true",
    "[[]]",
    "[1, 'a']",
    "1979-05-27",
    "{a=1}",
]


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.integers(0, 38), st.none() | st.sampled_from(ODD_VALUES) | st.integers(0, 38)), max_size=3)
)
def test_a_damaged_file_ends_in_a_result_or_a_clear_error(tmp_path, damage):
    lines = GOOD.splitlines()
    for row, what in damage:
        if isinstance(what, str):
            lines[row] = f"{lines[row].split(' =')[0].strip('[]') or 'extra'} = {what}"
        else:
            lines[row] = "" if what is None else lines[what]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cosim.CosimWarning)
            scenario = load(tmp_path, "\n".join(lines) + "\n[calibration]\nruns = 2")
            assert len(scenario.run().signals) > 0
    except cosim.BadInput as error:
        assert all(problem.file and problem.message for problem in error.problems)
    except cosim.RunFailure as failure:
        assert "raised" not in str(failure)


def test_naming_kinds_imports_no_heavy_library():
    code = "import sys, cosim.faults, cosim.sources, diagnosers, plants; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "pandas", "scipy", "fmpy", "cvxpy"} & set(loaded)

"""Properties of the reader: every dialect gives the same numbers, and no damage gives a traceback."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cosim import BadInput, Scenario
from cosim.sources import Table
from cosim.starter import inspect_file, starter_scenario
from diagnosers import Limit
from plants import Recording
from tests.cosim.logs.dialects import NAMES, dialects, table, write

quick = settings(
    derandomize=True, deadline=None, max_examples=150, database=None, suppress_health_check=list(HealthCheck)
)


@quick
@given(dialects, st.integers(0, 1000))
def test_every_dialect_gives_the_same_samples(dialect, seed):
    milliseconds, values = table(seed)
    with tempfile.TemporaryDirectory() as folder:
        recording = Recording(write(dialect, milliseconds, values, Path(folder)), time="time").spelt(NAMES)
        assert list(recording.layout().outputs) == NAMES[1:]
        (log,) = recording.logs("score", None)
    assert log.period == 0.25
    assert log.stamps.tolist() == list(range(0, (milliseconds[-1] + 1) * 10**6, 250 * 10**6))
    np.testing.assert_array_equal(log.outputs, np.insert(values, [10, 10], np.nan, axis=0))


SCRAPS = [
    b"",
    b"\n",
    b'"',
    b",",
    b";",
    b"\t",
    b" ",
    b"\0",
    b"\xff",
    b"-",
    b":",
    b"e99",
    b"e308",
    b"9" * 19,
    b"inf",
    b"#",
    b"x",
]
cuts = st.tuples(
    st.floats(0, 1), st.sampled_from([0, 0, 1, 3, 40, 10**6]), st.sampled_from(SCRAPS) | st.binary(max_size=4)
)


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::cosim.CosimWarning")
@quick
@given(dialects.filter(lambda each: each.container != "frame"), st.lists(cuts, min_size=1, max_size=4))
def test_a_damaged_log_gives_samples_or_a_clear_error(dialect, damage):
    with tempfile.TemporaryDirectory() as folder:
        path = write(dialect, *table(0), Path(folder))
        data = path.read_bytes()
        for share, length, scrap in damage:
            place = int(share * len(data))
            data = data[:place] + scrap + data[place + length :]
        path.write_bytes(data)
        for keys in {"time": "time", "labels": "valve", "train": [0, 3]}, {}:
            try:
                recording = Recording(path, **keys)
                outputs = recording.layout().outputs
                (log,) = recording.logs("score", None if keys else 0.25)
            except BadInput as error:
                assert "log.data" in str(error) or "train" in str(error)
            else:
                assert log.stamps[0] == 0 and (np.diff(log.stamps) > 0).all()
                assert log.outputs.shape == (len(log.stamps), len(outputs)) and not np.isinf(log.outputs).any()
        with contextlib.suppress(BadInput):
            assert inspect_file(path)
            starter_scenario(path, path)


CELLS = ["", "1e30", "1e-320", "9" * 19, "²", "٣", '""', "True", "healthy", "when", "25:61", "9999-12-31", "1 days"]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::cosim.CosimWarning")
@pytest.mark.parametrize("stamp", ["{}.5", "2025-03-14 12:00:{:02}", "14.03.25 12:00:{:02}"])
def test_a_log_with_wrong_cells_and_rows_gives_a_run_or_a_clear_error(stamp, tmp_path):
    random, runs = np.random.default_rng(0), 0
    for trial in range(30):
        rows = [[stamp.format(k), f"{random.normal():.3f}", str(int(k > 40))] for k in range(50)]
        rows = np.array([["when", "y", "bad"], *rows], object)
        first, length = random.integers(51), random.choice([1, 1, 5, 50])
        rows[first : first + length, random.integers(3)] = random.choice(CELLS)
        rows[random.integers(51)] = rows[random.integers(51)]
        (path := tmp_path / f"log{trial}.csv").write_text("\n".join(map(",".join, rows)), encoding="utf-8")
        assert all(path.name in each.message or each.key == "at" for each in Table(path, column="y").check(1, 10))
        try:
            plant = Recording(path, time="when", labels="bad", train={"rows": [0, 30]})
            run = Scenario(plant=plant, diagnosers={"limit": Limit(threshold=3)}).run()
        except BadInput as error:
            assert path.name in str(error) or "diagnosers.limit" in str(error)
        else:
            runs += 1
            assert run.signals.index.is_monotonic_increasing
    assert runs > 3

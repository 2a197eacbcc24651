"""Properties of the reader: every dialect gives the same numbers, and no damage gives a traceback."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cosim import BadInput
from cosim.starter import inspect_file, starter_scenario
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

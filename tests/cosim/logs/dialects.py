"""Writes one table in the many ways that people do. It shares no code with the reader."""

import datetime
import gzip
import io
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import strategies as st

NAMES = ["time", "speed", "Kühler_temp", "valve"]
START = datetime.datetime(2024, 2, 29, 23, 59, 57)
EPOCH = 1_709_251_197


def _date(spelling, zone=None):
    def spell(ms):
        moment = START + datetime.timedelta(milliseconds=ms)
        return (moment.replace(tzinfo=datetime.UTC).astimezone(zone(ms)) if zone else moment).strftime(spelling)

    return spell


CLOCKS = {
    "seconds": lambda ms: ms / 1000,
    "uptime": lambda ms: (ms + 987_650) / 1000,
    "epoch s": lambda ms: (EPOCH * 1000 + ms) / 1000,
    "epoch ms": lambda ms: EPOCH * 1000 + ms,
    "epoch us": lambda ms: (EPOCH * 1000 + ms) * 1000 + 7,
    "epoch ns": lambda ms: (EPOCH * 1000 + ms) * 10**6 + 7,
    "iso": lambda ms: (START + datetime.timedelta(milliseconds=ms)).isoformat(),
    "iso with a space": _date("%Y-%m-%d %H:%M:%S.%f"),
    "utc": _date("%Y-%m-%dT%H:%M:%S.%fZ"),
    "summer time": _date(
        "%Y-%m-%d %H:%M:%S.%f %z", lambda ms: datetime.timezone(datetime.timedelta(hours=1 + (ms > 900)))
    ),
    "german": _date("%d.%m.%Y %H:%M:%S,%f"),
    "british": _date("%d/%m/%Y %H:%M:%S.%f"),
    "american": _date("%m/%d/%y %I:%M:%S.%f %p"),
    "japanese": _date("%Y/%m/%d %H:%M:%S.%f"),
    "matlab": _date("%d-%b-%Y %H:%M:%S.%f"),
    "prose": _date("%a, %B %d, %Y %H:%M:%S.%f"),
    "packed": _date("%Y%m%dT%H%M%S.%f"),
    "time of day": _date("%H:%M:%S.%f"),
}


@dataclass
class Dialect:
    container: str = "text"
    encoding: str = "utf-8"
    ending: str = "\n"
    separator: str = ","
    decimal: str = "."
    clock: str = "seconds"
    truth: tuple[str, str] = ("0", "1")
    absent: str = ""
    title: tuple[str, ...] = ()
    units: bool = False
    blank_lines: bool = False
    shouted: bool = False
    padded: bool = False
    quoted: bool = False
    trailing: bool = False
    order: str = "rising"


dialects = st.builds(
    Dialect,
    container=st.sampled_from(["text"] * 6 + ["gzip", "xlsx", "parquet", "frame"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    separator=st.sampled_from([",", ";", "\t", "|", " ", "   "]),
    decimal=st.sampled_from(".,"),
    clock=st.sampled_from(list(CLOCKS)),
    truth=st.sampled_from([("0", "1"), ("False", "True"), ("FALSE", "TRUE"), ("off", "on")]),
    absent=st.sampled_from(["", "NaN", "NA", "#N/A", "null", "-"]),
    title=st.sampled_from([(), ("Rig 4",), ("Pump test, March 2024", ""), ("# exported 2024-03-01", "# rate: 4 Hz")]),
    units=st.booleans(),
    blank_lines=st.booleans(),
    shouted=st.booleans(),
    padded=st.booleans(),
    quoted=st.booleans(),
    trailing=st.booleans(),
    order=st.sampled_from(["rising", "falling", "swapped", "repeated"]),
)


def table(seed, rows=24):
    """Milliseconds with one gap, and values with one empty cell."""
    random = np.random.default_rng(seed)
    values = np.c_[random.normal(0, 10.0 ** random.integers(-6, 7), (rows, 2)), random.integers(0, 2, rows)]
    values[random.integers(rows), 1] = np.nan
    return [250 * (k + 2 * (k > 9)) for k in range(rows)], values


def write(dialect, milliseconds, values, folder):
    rows = [[CLOCKS[dialect.clock](ms), *row] for ms, row in zip(milliseconds, values.tolist(), strict=True)]
    rows = {
        "rising": rows,
        "falling": rows[::-1],
        "swapped": [*rows[:3], rows[4], rows[3], *rows[5:]],
        "repeated": rows[:5] + rows[4:],
    }[dialect.order]
    if dialect.clock == "time of day" and dialect.order == "falling":
        rows = rows[::-1]
    names = [f" {name.upper()} " for name in NAMES] if dialect.shouted else NAMES
    if dialect.container == "frame":
        return pd.DataFrame(rows, columns=names)
    path = folder / "log.data"
    if dialect.container == "parquet":
        pd.DataFrame(rows, columns=names).to_parquet(path)
        return path
    units = [["" if dialect.separator[0] != " " else "-", "rpm", "°C", "-"]] * dialect.units
    if dialect.container == "xlsx":
        book, memory = openpyxl.Workbook(), io.BytesIO()
        # openpyxl would round numbers to 16 digits, so the long ones go in as text.
        cells = [[str(t), str(a), None if b != b else str(b), bool(c)] for t, a, b, c in rows]
        for row in [[line] for line in dialect.title] + [names] + units + cells:
            book.active.append(row)
        book.save(memory)
        path.write_bytes(memory.getvalue())
        return path
    lines = [_line(dialect, row) for row in [names, *units, *(_spelt(dialect, row) for row in rows)]]
    if dialect.blank_lines:
        lines = ["", *lines[:7], "", "  ", *lines[7:], "", ""]
    data = dialect.ending.join([*dialect.title, *lines]).encode(dialect.encoding)
    path.write_bytes(gzip.compress(data) if dialect.container == "gzip" else data)
    return path


def _spelt(dialect, row):
    cells = [cell if isinstance(cell, str) else repr(cell).replace(".", dialect.decimal) for cell in row[:3]]
    absent = dialect.absent or "NaN" * (dialect.separator[0] == " ")
    return [absent if cell == "nan" else cell for cell in cells] + [dialect.truth[int(row[3])]]


def _line(dialect, cells):
    cells = [f'"{cell}"' if dialect.quoted or dialect.separator[0] in cell else cell for cell in cells]
    return (
        dialect.separator.join(f" {cell} " if dialect.padded else cell for cell in cells)
        + dialect.separator * dialect.trailing
    )

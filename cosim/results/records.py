"""A run as one line of JSON, which is how it comes back from a worker and waits in the journal."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from cosim.study.jobs import Job, Scored

Status = Literal["ok", "failed", "crashed", "timeout"]
SCORE, SWEEP, SMALLEST_FAULT, WORST_CASE = "score", "sweep", "smallest_fault", "worst_case"
NO_TWIN = -1
_LONGEST_TEXT = 2000
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=lambda each: each.tolist()).encode


class Planned(NamedTuple):
    run: int
    job: Job
    purpose: str = SCORE
    twin: int = NO_TWIN
    """The run that is the same without faults."""


def record_of(planned: Planned, scored: Scored, status: Status | None = None) -> bytes:
    """The run's number, and its rows for each table of `ledger.COLUMNS` that it has rows for."""
    job, status = planned.job, status or ("failed" if scored.error else "ok")
    run = job.case, job.seed, status, _text(scored.error), job.log, planned.purpose, planned.twin, scored.duration
    tables: dict[str, Sequence[Any]] = {
        "runs": [run],
        "values": list(scored.values.items()),
        "actions": [(time, _text(action)) for time, action in scored.actions],
        "messages": [(_text(each),) for each in scored.messages],
        "warnings": [(_text(each),) for each in scored.warnings],
    }
    if status == "ok":
        tables |= _findings(scored)
    return _encode([planned.run, {name: rows for name, rows in tables.items() if rows}]).encode()


def _findings(scored: Scored) -> dict[str, Sequence[Any]]:
    delays: Iterable[Any] = zip(scored.detections, scored.rung_delays, strict=True)
    alarms: Iterable[Any] = zip(scored.exposures, scored.rung_alarms, strict=True)
    indices = scored.indices.items()
    return {
        "detections": scored.detections,
        "alarms": scored.alarms,
        "episodes": scored.episodes,
        "exposures": scored.exposures,
        "hazards": scored.hazards,
        "rung_delays": [(each.diagnoser, each.fault, *rungs.tolist()) for each, rungs in delays if rungs is not None],
        "rung_alarms": [(each.diagnoser, each.hours, *rungs.tolist()) for each, rungs in alarms if rungs is not None],
        "figures": [(name, *figure) for name, each in indices for figure in each.figures().items()],
        "cells": [(name, *cell, n) for name, each in indices for cell, n in each.confusion.items() if n],
    }


def _text(text: str) -> str:
    """Parquet takes no lone surrogate."""
    return text[:_LONGEST_TEXT].encode(errors="backslashreplace").decode()

"""A diagnoser on plain arrays or a DataFrame, with no scenario."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from cosim.arrays import Floats
from cosim.clock import SECOND, RegularClock
from cosim.diagnosis.alarms import AlarmTracker
from cosim.diagnosis.detector import Detector, Watch, subscription
from cosim.diagnosis.diagnoser import Diagnoser
from cosim.diagnosis.samples import HEALTHY, Record, Training, hold_commands
from cosim.diagnosis.thresholds import HealthyScores
from cosim.diagnosis.traces import TraceRecorder
from cosim.errors import BadInput, nearest, quoted


@dataclass(frozen=True)
class Diagnosis:
    traces: pd.DataFrame
    """Indexed by time, with columns (probability, residual, estimate or score; name)."""
    alarms: pd.DataFrame
    """`start`, `end` and `suspect`. Empty while there is no threshold."""


class Monitor:
    """Fits, calibrates and runs a diagnoser on data whose rows are `period` seconds apart.

    `measured` and `command` are arrays with a row for each sample, whose columns are called y1, y2, … and u1, u2, …
    unless the diagnoser's `outputs` and `inputs` name them, or DataFrames. One DataFrame can hold both if the diagnoser
    lists its `inputs`.
    """

    def __init__(self, diagnoser: Diagnoser, period: float = 1.0) -> None:
        if not 1e-9 <= period < math.inf:
            raise BadInput(f"the period must be at least 1e-9 seconds, not {period}.")
        if diagnoser.alarms or diagnoser.computing_time or diagnoser.period not in (None, period):
            raise BadInput("`alarms`, `computing_time` and a `period` of its own need a scenario. Remove them here.")
        self._diagnoser, self._period = diagnoser, float(period)
        self._detector: Detector | None = None
        self._fitted = False

    @property
    def threshold(self) -> float | None:
        return self._detector.threshold if self._detector else self._diagnoser.threshold

    def fit(self, measured: Any, command: Any = None) -> Self:
        """Learns from one healthy stretch, and forgets any earlier fit and calibration."""
        self._detector, self._fitted = None, False
        detector, record = self._record(measured, command)
        self._fit(detector, [record])
        return self

    def calibrate(
        self,
        measured: Any,
        command: Any = None,
        *,
        false_alarms_per_hour: float | None = None,
        false_alarm_fraction: float | None = None,
    ) -> Self:
        """Sets the threshold from healthy data, which must be other than it was fitted on."""
        per_hour, fraction = false_alarms_per_hour or 0.0, false_alarm_fraction or 0.0
        if (per_hour > 0) == (0 < fraction < 1):
            raise BadInput("give either false_alarms_per_hour, above 0, or false_alarm_fraction, between 0 and 1.")
        detector, record = self._record(measured, command)
        watch = self._watch(detector)
        peaks = np.fmax.reduce(watch.update(record)[0], axis=1, initial=-np.inf)[watch.warm_up :]
        scores = HealthyScores([peaks], detector.clear, self._period, recorded=True)
        detector.threshold = (
            scores.threshold_for_rate(per_hour) if per_hour else scores.threshold_for_fraction(fraction)
        )
        return self

    def run(self, measured: Any, command: Any = None) -> Diagnosis:
        """Diagnoses one stretch from its start."""
        detector, record = self._record(measured, command)
        watch, traces, time = self._watch(detector), TraceRecorder(), record.time.copy()
        scores, evidence = watch.update(record)
        traces.add(time, watch.suspects, scores, evidence)
        threshold = math.inf if detector.threshold is None else detector.threshold
        tracker = AlarmTracker(threshold, detector.clear, watch.suspects)
        tracker.update(scores, time)
        alarms = pd.DataFrame([alarm[:3] for alarm in tracker.alarms()], columns=["start", "end", "suspect"])
        return Diagnosis(traces.frame(), alarms)

    def _fit(self, detector: Detector, records: list[Record]) -> None:
        detector.fit(Training(lambda case, _samples, _throughout: records if case == HEALTHY else []))
        self._fitted = True

    def _watch(self, detector: Detector) -> Watch:
        if not self._fitted:
            self._fit(detector, [])
        return Watch(detector)

    def _record(self, measured: Any, command: Any) -> tuple[Detector, Record]:
        chosen = self._detector.wiring if self._detector else self._diagnoser
        if command is None and isinstance(measured, pd.DataFrame) and chosen.inputs:
            command, measured = measured, measured.drop(columns=list(chosen.inputs), errors="ignore")
        outputs, readings = _table("measured", measured, chosen.outputs, "y")
        command = np.empty((len(readings), 0)) if command is None else command
        inputs, commands = _table("command", command, chosen.inputs, "u")
        if len(commands) != len(readings) or not len(readings):
            raise BadInput(f"measured has {len(readings)} rows and command {len(commands)}. Give one for each sample.")
        if self._detector is None:
            self._detector = Detector(self._diagnoser, subscription(self._diagnoser, inputs, outputs, self._period))
        rows = len(readings)
        time = RegularClock(self._period, 0).ticks(0, rows) / SECOND
        commands = hold_commands(commands, np.zeros(len(inputs)))
        wiring, no_alarms = self._detector.wiring, np.empty((rows, 0))
        return self._detector, Record(wiring, time, time.copy(), commands, readings, no_alarms, np.zeros(rows, bool))


def _table(role: str, data: Any, wanted: Sequence[str] | None, letter: str) -> tuple[list[str], Floats]:
    if isinstance(data, pd.Series):
        data = data.to_numpy() if data.name is None else data.to_frame()
    if isinstance(data, pd.DataFrame):
        data = data.rename(columns=str)
        wanted = list(data.columns) if wanted is None else wanted
        for name in wanted:
            if name not in data.columns:
                raise BadInput(f"{role} has no column {quoted(name)}. {nearest(name, data.columns)}")
        data = data[list(wanted)]
    try:
        values = np.array(data, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise BadInput(f"{role} must hold numbers only: {error}. List the signals in `inputs` and `outputs`.") from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or (wanted is not None and len(wanted) != values.shape[1]):
        expected = "each signal" if wanted is None else f"each of {list(wanted)}"
        raise BadInput(f"{role} has shape {values.shape}. Give a row for each sample and a column for {expected}.")
    if np.isinf(values).any():
        raise BadInput(f"{role} is infinite in row {np.isinf(values).any(axis=1).argmax()}. Mark absent values as NaN.")
    return [f"{letter}{j + 1}" for j in range(values.shape[1])] if wanted is None else list(wanted), values

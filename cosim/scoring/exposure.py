"""How long a diagnoser watched a healthy plant, and how it behaved meanwhile."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.arrays import Flags
from cosim.diagnosis.alarms import Alarm


class Exposure(NamedTuple):
    """Of one run of the healthy case. Warming up is left out."""

    diagnoser: str
    hours: float
    false_alarms: int
    alarm_hours: float
    """The part of `hours` that it spent inside alarms."""
    true_positives: int = 0
    """These four count a log's samples, by whether an alarm was on and whether a fault was known."""
    false_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0


def simulated_exposure(diagnoser: str, alarms: Sequence[Alarm], rows: int, period: float) -> Exposure:
    in_alarm = sum(alarm.last - alarm.first for alarm in alarms)
    return Exposure(diagnoser, max(rows, 0) * period / 3600, len(alarms), in_alarm * period / 3600)


def recorded_exposure(
    diagnoser: str, alarms: Sequence[Alarm], scored: Flags, faulty: Flags, excused: Flags, period: float
) -> Exposure:
    """Each mask has one entry for each of the diagnoser's rows. `excused` is the known faults with their grace."""
    on = np.zeros(len(scored), bool)
    for alarm in alarms:
        on[alarm.first : alarm.last] = True
    healthy = scored & ~excused
    false_alarms = sum(not excused[alarm.first] for alarm in alarms)
    hours, alarm_hours = (int(each.sum()) * period / 3600 for each in (healthy, healthy & on))
    counts = (int((scored & a & b).sum()) for a in (on, ~on) for b in (faulty, ~faulty))
    return Exposure(diagnoser, hours, false_alarms, alarm_hours, *counts)

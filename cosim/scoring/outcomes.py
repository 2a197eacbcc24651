"""What became of each fault, as each diagnoser saw it. All times are in seconds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pydantic import Field

from cosim.declare.numbers import LONGEST
from cosim.declare.spec import Spec
from cosim.diagnosis.alarms import Alarm

Outcome = Literal["detected", "missed", "masked", "not_injected"]


class Scoring(Spec):
    """Which alarms count as a detection, and what else is scored."""

    deadline: float | None = Field(default=None, ge=0, le=LONGEST)
    """An alarm counts if it starts within so many seconds of onset. By default, at any time while the fault lasts."""
    grace: float | None = Field(default=None, ge=0, le=LONGEST)
    """An alarm counts up to so many seconds after the fault's end. By default 50 periods."""
    indices: bool = False
    """Whether a campaign also scores every sample's mode and estimates against the truth, which takes longer."""

    def grace_at(self, period: float) -> float:
        return 50 * period if self.grace is None else self.grace


class Episode(NamedTuple):
    """One time that a fault was on. One that never began has no onset."""

    fault: str
    target: str
    onset: float = math.nan
    end: float = math.nan
    """The time of the sample after its last, and NaN if it lasted to the end of the run."""
    injected: bool = False
    recorded: bool = False
    """Whether the log holds it already, so that no healthy twin exists."""
    hazard_at: float = math.nan
    """The first sample from onset on in which a hazard holds."""

    def last_chance(self, scoring: Scoring, period: float) -> float:
        """The latest time at which an alarm may start and count."""
        by_deadline = math.inf if scoring.deadline is None else self.onset + _rounded_up(scoring.deadline)
        by_grace = math.inf if math.isnan(self.end) else self.end + _rounded_up(scoring.grace_at(period))
        return round(min(by_deadline, by_grace), 9)


def _rounded_up(seconds: float) -> float:
    """To the nanosecond, so that a deadline of one period of 1/3 s reaches the next sample from every sample."""
    return math.ceil(seconds * 1e9 - 1e-3) / 1e9


class Detection(NamedTuple):
    diagnoser: str
    fault: str
    onset: float
    outcome: Outcome
    detected_at: float = math.nan
    delay: float = math.nan
    isolated_at: float = math.nan
    isolation_delay: float = math.nan
    suspect: str | None = None
    until: float = math.nan
    """The end of the span in which an alarm would have counted. A miss's delay is censored there."""
    hazard_at: float = math.nan
    time_to_hazard: float = math.nan
    margin: float = math.nan
    """The time from detection to the hazard. It is negative if the hazard came first."""
    recorded: bool = False


def judge(diagnoser: str, episode: Episode, alarms: Sequence[Alarm], last_chance: float, run_end: float) -> Detection:
    """`run_end` is the latest time at which the diagnoser could have raised an alarm."""
    fault, target, onset, _, injected, recorded, hazard_at = episode
    if not injected:
        return Detection(diagnoser, fault, onset, "not_injected")
    outcome: Outcome = "missed"
    start = led_at = math.nan
    suspect = None
    if (alarm := next((each for each in alarms if not each.end <= onset), None)) is not None:
        if alarm.start < onset:
            outcome = "masked"
        elif alarm.start <= last_chance:
            outcome, start, suspect = "detected", alarm.start, alarm.suspect
            led_at = alarm.led_at if suspect in (fault, target) else math.nan
    timing = start, _between(onset, start), led_at, _between(onset, led_at)
    hazard = hazard_at, _between(onset, hazard_at), _between(start, hazard_at)
    return Detection(diagnoser, fault, onset, outcome, *timing, suspect, min(last_chance, run_end), *hazard, recorded)


def _between(earlier: float, later: float) -> float:
    """Times are whole nanoseconds, and so is their difference."""
    return round(later - earlier, 9)

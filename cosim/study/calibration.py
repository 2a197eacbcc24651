"""Thresholds that give every diagnoser the same rate of false alarms, from healthy runs of their own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cosim.arrays import Floats
from cosim.declare.spec import Spec
from cosim.diagnosis.detector import Detector
from cosim.diagnosis.thresholds import FEW_ALARMS, HealthyScores
from cosim.engine.rig import Rig
from cosim.engine.simulation import Options, Simulation
from cosim.errors import BadInput, collected_warnings, located, warn
from cosim.scoring.ladder import RUNGS
from cosim.streams import SEED_LIMIT, run_seed
from cosim.study.bench import Bench
from cosim.study.listeners import Peaks

_EXPECTED_ALARMS = 200
_MOST_SAMPLES = 2_000_000
_MOST_RUNS = 20_000
_RUNS_PER_FALSE_ALARM = 20
_SAMPLES_PER_ALARM = 20
"""A guess at an alarm's length, to plan how much data a share of time in alarm needs."""


class Calibration(Spec):
    """The false alarms that thresholds aim at. By default one in 20 runs."""

    false_alarms_per_hour: float | None = Field(default=None, gt=0)
    """Per hour of the plant's time."""
    false_alarm_fraction: float | None = Field(default=None, gt=0, lt=1)
    """The share of healthy time spent inside alarms."""
    runs: int | None = Field(default=None, ge=1, le=10**7)
    """How many healthy runs. By default enough to expect 200 false alarms, up to 2 million samples."""
    seed: int = Field(default=0, ge=0, lt=SEED_LIMIT)
    """Of the runs that diagnosers are fitted and calibrated on. They never share a seed with a run that is scored."""

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if self.false_alarms_per_hour is not None and self.false_alarm_fraction is not None:
            raise ValueError("takes `false_alarms_per_hour` or `false_alarm_fraction`. Remove one of them.")
        return self

    def rate(self, rig: Rig) -> float:
        """Per hour, where no fraction is asked for."""
        return self.false_alarms_per_hour or 3600 / (_RUNS_PER_FALSE_ALARM * rig.clock.count * rig.period)


@dataclass(frozen=True)
class Calibrated:
    """What a threshold rests on."""

    hours: float
    false_alarms: int
    false_alarm_fraction: float


def runs_needed(bench: Bench, calibration: Calibration, names: Sequence[str]) -> int:
    rig = bench.rig
    if rig.log is not None:
        if not (logs := bench.healthy_logs("calibrate")):
            with located("diagnosers", names[0]):
                lack = f"it has no healthy data to be calibrated on for {rig.layout.name}"
                raise BadInput(f"{lack}. Give `train` to the plant, or a `threshold`.")
        return len(logs)
    if calibration.runs is not None:
        return calibration.runs
    if calibration.false_alarm_fraction is not None:
        slowest = max(bench.detectors[name].wiring.period for name in names) / rig.period
        samples = _EXPECTED_ALARMS * _SAMPLES_PER_ALARM * slowest / calibration.false_alarm_fraction
    else:
        samples = _EXPECTED_ALARMS * 3600 / (calibration.rate(rig) * rig.period)
    blind = max(each.warm_up() * each.wiring.period for each in map(bench.detectors.__getitem__, names))
    runs = math.ceil(min(samples, _MOST_SAMPLES) / max(rig.clock.count - blind / rig.period, 1) - 1e-9)
    return max(1, min(runs, _MOST_SAMPLES // rig.clock.count, _MOST_RUNS))


def healthy_peaks(bench: Bench, calibration: Calibration, names: Sequence[str], index: int) -> dict[str, Floats]:
    rig = bench.rig if bench.rig.log is None else bench.replaying(bench.healthy_logs("calibrate")[index])
    seed = run_seed(calibration.seed, index, "calibrate")
    options = Options(samples=None if calibration.runs or rig.log else _MOST_SAMPLES, reactions=False)
    simulation = Simulation(rig, rig.draw((), seed, {})[0], seed, bench.with_watched(names), options)
    peaks = {name: Peaks(simulation.agents[name]) for name in names}
    simulation.run()
    return {name: each.after_warm_up() for name, each in peaks.items()}


def calibrate(bench: Bench, calibration: Calibration, name: str, stretches: Sequence[Floats]) -> Calibrated:
    detector, recorded = bench.detectors[name], bench.rig.log is not None
    with located("diagnosers", name):
        scores = HealthyScores(stretches, detector.clear, detector.wiring.period, recorded, detector.log_ratios)

    def threshold(multiple: float) -> float:
        if calibration.false_alarm_fraction is None:
            return scores.threshold_for_rate(multiple * calibration.rate(bench.rig))
        share = multiple * calibration.false_alarm_fraction
        return scores.threshold_for_fraction(share) if share < 0.5 or multiple == 1 else math.nan

    def supported(multiple: float) -> float:
        with collected_warnings() as doubts:
            found = threshold(multiple)
        return math.nan if doubts else found

    found = detector.threshold = threshold(1.0)
    if not recorded:
        _warn_of_start_up(stretches, found, scores.alarms(found), detector)
        bench.ladders[name] = np.array([found if multiple == 1 else supported(multiple) for multiple in RUNGS])
    bench.changed()
    return Calibrated(scores.hours, scores.alarms(found), scores.fraction(found))


def _warn_of_start_up(stretches: Sequence[Floats], threshold: float, alarms: int, detector: Detector) -> None:
    """A threshold that has to clear the plant's start-up is higher than the rest of the run needs."""
    head = max(map(len, stretches)) // 20
    early = sum(bool((each[:head] > threshold).any()) for each in stretches)
    if alarms >= FEW_ALARMS and early > 0.75 * alarms:
        seconds = (detector.warm_up() + head) * detector.wiring.period
        warn(
            f"{early} of its {alarms} false alarms in calibration come in a run's first {seconds:.3g} s, so the "
            f"start-up sets its threshold and dulls it. To leave that out, give it settling_time = {seconds:.3g}."
        )

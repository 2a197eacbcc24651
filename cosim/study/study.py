"""The steps from a scenario to scored runs. Each can be taken in another process, since a study can be pickled."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

from cosim.arrays import Floats
from cosim.clock import to_ticks
from cosim.engine.simulation import Options
from cosim.errors import BadInput, RunFailure, collected_warnings, quoted
from cosim.faults import Known
from cosim.scoring.outcomes import Scoring
from cosim.study import calibration, fitting
from cosim.study.bench import Bench
from cosim.study.calibration import Calibrated, Calibration
from cosim.study.jobs import Job, Scored
from cosim.study.trial import Trial

Keep = Literal["nothing", "thinned", "all"]
_ROWS_WHEN_THINNED = 200_000
_TWINS_KEPT = 1024


class Wave(NamedTuple):
    """Diagnosers of one log that can be prepared together, once the waves before them are."""

    log: str
    names: tuple[str, ...]


@dataclass
class Study:
    benches: dict[str, Bench]
    """By log. A simulated plant has one, whose name is empty."""
    scoring: Scoring
    calibration: Calibration
    duration: float | None = None
    warnings: list[str] = field(default_factory=list)
    """Of the scenario, the fits and the calibration."""
    calibrated: dict[tuple[str, str], Calibrated] = field(default_factory=dict)
    _twins: dict[Any, int] = field(default_factory=dict)

    def prepare(self) -> None:
        """Fits and calibrates in this process. A campaign takes the same steps, spread over its workers."""
        for wave in self.waves():
            self.fit(wave)
            found: list[Mapping[str, Floats] | str] = []
            for index in range(self.calibration_runs(wave)):
                try:
                    found.append(self.healthy_peaks(wave, index))
                except RunFailure as failure:
                    found.append(str(failure))
            self.calibrate(wave, found)

    def waves(self) -> Iterator[Wave]:
        for log, bench in self.benches.items():
            depth: dict[str, int] = {}
            for name, detector in bench.detectors.items():
                depth[name] = 1 + max((depth[each] for each in detector.wiring.alarms), default=0)
            for level in sorted(set(depth.values())):
                yield Wave(log, tuple(name for name in depth if depth[name] == level))

    def fit(self, wave: Wave, guard: fitting.Guard = nullcontext) -> None:
        """Simulates the training runs too. Raises `BadInput` or `RunFailure`."""
        problems = []
        for name in wave.names:
            try:
                with self._noting(wave.log, name):
                    fitting.fit(self.benches[wave.log], name, self.calibration.seed, guard)
            except BadInput as error:
                problems += error.problems
        if problems:
            raise BadInput(problems)

    def calibration_runs(self, wave: Wave) -> int:
        names = self._uncalibrated(wave)
        return calibration.runs_needed(self.benches[wave.log], self.calibration, names) if names else 0

    def healthy_peaks(self, wave: Wave, index: int) -> dict[str, Floats]:
        """One calibration run. Raises `RunFailure`."""
        with collected_warnings():  # the scored healthy runs earn the same ones
            return calibration.healthy_peaks(self.benches[wave.log], self.calibration, self._uncalibrated(wave), index)

    def calibrate(self, wave: Wave, runs: Sequence[Mapping[str, Floats] | str]) -> None:
        """Takes for each calibration run, in order, its peaks or the cause of its failure."""
        failures, found = (
            [run for run in runs if isinstance(run, str)],
            [run for run in runs if not isinstance(run, str)],
        )
        if failures and not found:
            raise RunFailure(f"every calibration run failed, the first {failures[0]}")
        if failures:
            self.warnings.append(f"{len(failures)} of {len(runs)} calibration runs failed, the first {failures[0]}")
        for name in self._uncalibrated(wave):
            with self._noting(wave.log, name):
                peaks = [run[name] for run in found]
                self.calibrated[wave.log, name] = calibration.calibrate(
                    self.benches[wave.log], self.calibration, name, peaks
                )

    def run(self, job: Job, keep: Keep = "nothing", max_block: int | None = None) -> Scored:
        """Never raises for a run that fails: its result has an `error`."""
        bench, scored = self.benches[job.log], Scored(job)
        clock, cut = bench.rig.clock, self.duration if bench.rig.log else None
        options = Options(max_block, None if cut is None else clock.sample_at(to_ticks(cut)))
        bucket = {"nothing": None, "thinned": math.ceil(2 * clock.count / _ROWS_WHEN_THINNED), "all": 1}[keep]
        if len(self._twins) > _TWINS_KEPT:
            self._twins.clear()
        with collected_warnings() as scored.warnings:
            try:
                Trial(bench, self.scoring, scored, options, self._twins).run(bucket)
            except RunFailure as failure:
                scored.error = str(failure)
        return scored

    def repeats(self, log: str, case: str) -> bool:
        """Whether runs of a case differ by seed. A log is one run, unless a fault or noise is drawn for it."""
        rig = self.benches[log].rig
        if rig.log is None:
            return True
        injected = {name: rig.parts.faults.get(name) for name in self.benches[log].cases[case]}
        injected = {name: fault for name, fault in injected.items() if fault and not isinstance(fault, Known)}
        drawn = (rig.numbers[name][0] for name in rig.distributions)
        return bool(injected) and (
            any(key[0] != "faults" or key[1] in injected for key in drawn)
            or any(fault and fault.kind == "noise" for fault in injected.values())
            or any(sensor.noise or sensor.loss or sensor.jitter for sensor in rig.parts.sensors.values())
        )

    def thresholds(self) -> dict[str, dict[str, float]]:
        """By log and diagnoser."""
        return {
            log: {name: each.threshold for name, each in bench.detectors.items() if each.threshold is not None}
            for log, bench in self.benches.items()
        }

    def describe(self, log: str, name: str) -> dict[str, Any]:
        """Plain data about a diagnoser: its threshold, what that rests on, and its fit."""
        detector, calibrated = self.benches[log].detectors[name], self.calibrated.get((log, name))
        return {
            "threshold": detector.threshold,
            "calibration": calibrated and asdict(calibrated),
            "warm_up": detector.warm_up(),
            "fit": dict(detector.diagnoser.describe_fit()),
        }

    def _uncalibrated(self, wave: Wave) -> list[str]:
        return [name for name in wave.names if self.benches[wave.log].detectors[name].threshold is None]

    @contextmanager
    def _noting(self, log: str, name: str) -> Iterator[None]:
        with collected_warnings() as messages:
            yield
        about = f"the diagnoser {quoted(name)}" + (f" on {quoted(log)}" if len(self.benches) > 1 else "")
        self.warnings += [f"{about}: {message}" for message in messages]

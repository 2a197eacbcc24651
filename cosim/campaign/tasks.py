"""What a worker can be asked to do. No task changes its study, so any can be done again, by any worker."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cosim.arrays import Floats
from cosim.campaign.parcel import Parcel
from cosim.campaign.protocol import Loss
from cosim.campaign.stopwatch import Stopwatch
from cosim.errors import RunFailure, collected_warnings, quoted
from cosim.results.folder import plain
from cosim.results.records import Planned, record_of
from cosim.study.fitting import leaving_out
from cosim.study.jobs import Recorded, Scored
from cosim.study.study import Study, Wave


class Update(NamedTuple):
    """What every worker must learn of one diagnoser. The campaign's own process never unpickles the user's classes."""

    log: str
    name: str
    fitted: bytes | None = None
    threshold: float | None = None
    ladder: Sequence[float | str | None] | None = None


@dataclass
class Site:
    """A worker's copy of the study."""

    parcel: Parcel
    study: Study
    stopwatch: Stopwatch

    def settle(self) -> None:
        """Unpacks FMUs and reads tables, so that the first run is not timed for that."""
        with collected_warnings():
            for bench in self.study.benches.values():
                rig = bench.rig
                checks = [rig.parts.plant.check, *(source.check for source in rig.parts.inputs.values())]
                for check in () if rig.log else checks:
                    list(check(rig.period, rig.duration))

    def learn(self, update: Update) -> None:
        bench = self.study.benches[update.log]
        if update.fitted is not None:
            bench.detectors[update.name] = self.parcel.loads(update.fitted)
        if update.threshold is not None:
            bench.detectors[update.name].threshold = update.threshold
        if update.ladder is not None:
            bench.ladders[update.name] = np.array([np.nan if each is None else float(each) for each in update.ladder])
        bench.changed()

    def scratch(self, log: str, name: str) -> Study:
        """A study in which one diagnoser can be changed."""
        bench = self.study.benches[log]
        bench = replace(bench, detectors=bench.detectors | {name: copy.deepcopy(bench.detectors[name])}, ladders={})
        return replace(self.study, benches=self.study.benches | {log: bench}, warnings=[], calibrated={})


class Fit(NamedTuple):
    log: str
    name: str
    left_out: Mapping[int, str]
    """The training runs that ended a process, as `leaving_out` takes them."""


class Learnt(NamedTuple):
    about: dict[str, Any]
    """As `Study.describe` gives it."""
    warnings: list[str]
    fitted: bytes | None = None


def fit(site: Site, task: Fit) -> Learnt:
    study = site.scratch(task.log, task.name)
    study.fit(Wave(task.log, (task.name,)), leaving_out(task.left_out, site.stopwatch.timed))
    try:
        fitted = site.parcel.dumps(study.benches[task.log].detectors[task.name])
    except Exception as error:
        cure = "Open files and handles in `reset`, not in `fit`."
        raise RunFailure(f"the fitted diagnoser {quoted(task.name)} can't be copied ({error}). {cure}") from None
    return Learnt(plain(study.describe(task.log, task.name)), study.warnings, fitted)


def count_calibration_runs(site: Site, wave: Wave) -> int:
    with collected_warnings():
        return site.study.calibration_runs(wave)


def healthy_peaks(site: Site, task: tuple[Wave, int]) -> dict[str, Floats]:
    site.stopwatch.start()
    return site.study.healthy_peaks(*task)


def calibrate(site: Site, task: tuple[str, str, list[Floats]]) -> Learnt:
    log, name, peaks = task
    study = site.scratch(log, name)
    study.calibrate(Wave(log, (name,)), [{name: each} for each in peaks])
    return Learnt(plain(study.describe(log, name) | {"ladder": study.benches[log].ladders.get(name)}), study.warnings)


def score(site: Site, planned: Planned) -> bytes:
    site.stopwatch.start()
    return record_of(planned, site.study.run(planned.job, "nothing", site.parcel.max_block))


def record(site: Site, planned: Planned) -> tuple[bytes, Recorded | None]:
    site.stopwatch.start()
    scored = site.study.run(planned.job, "thinned", site.parcel.max_block)
    return record_of(planned, scored), scored.recorded


def lost(study: Study, planned: Planned, loss: Loss) -> bytes:
    """The record of a run that gave no result. It is made in the campaign's process, and runs none of the plant."""
    bench, job = study.benches[planned.job.log], planned.job
    faults = tuple(name for name in bench.cases[job.case] if name in bench.rig.parts.faults)
    return record_of(planned, Scored(job, bench.rig.draw(faults, job.seed, job.values)[1], loss.cause), loss.status)

"""One plant or log with its diagnosers, ready to be run."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from cosim.arrays import Floats
from cosim.diagnosis.detector import Detector
from cosim.engine.rig import Rig
from cosim.faults import Mode, Parameter
from cosim.plant import Log
from cosim.streams import Purpose


@dataclass
class Bench:
    rig: Rig
    detectors: dict[str, Detector]
    """Each comes after those whose alarms it watches. They are never run themselves, so that they can be pickled."""
    cases: Mapping[str, tuple[str, ...]]
    """The faults of each case, those that a log is labelled with included."""
    stated_period: float | None = None
    """The scenario's, where a log may have its own."""
    ladders: dict[str, Floats] = field(default_factory=dict)
    """The thresholds of each calibrated diagnoser at the rungs of the ladder, NaN where the data supports none."""

    @cached_property
    def working(self) -> dict[str, Detector]:
        """This process's copies of the detectors."""
        return copy.deepcopy(self.detectors)

    @cached_property
    def compared(self) -> set[tuple[str, ...]]:
        """The faults of the runs whose true signals are compared, to tell if a parameter or a mode fault shows."""
        declared, found = self.rig.parts.faults, set()
        for case in self.cases.values():
            faults = tuple(name for name in case if name in declared)
            for name in faults:
                if isinstance(declared[name], Parameter | Mode):
                    found |= {faults, tuple(other for other in faults if other != name)}
        return found

    def changed(self) -> None:
        vars(self).pop("working", None)

    def with_watched(self, names: Iterable[str]) -> dict[str, Detector]:
        """Working copies of these detectors and of all whose alarms reach them."""
        needed = set(names)
        for name, detector in reversed(self.detectors.items()):
            needed.update(detector.wiring.alarms if name in needed else ())
        return {name: each for name, each in self.working.items() if name in needed}

    def healthy_logs(self, purpose: Purpose) -> list[Log]:
        return list(self.rig.parts.plant.logs(purpose, self.stated_period))

    def replaying(self, log: Log) -> Rig:
        return replace(self.rig, log=log)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "working"}

"""Training data, simulated or replayed when a diagnoser asks for it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial

from cosim.declare.tree import substitute
from cosim.diagnosis.samples import HEALTHY, Record, Training, Wiring
from cosim.engine.rig import Parts, Rig
from cosim.engine.simulation import Options, Simulation
from cosim.errors import BadInput, RunFailure, failure_of, located, nearest, quoted, warn
from cosim.faults import Fault, Spike
from cosim.streams import run_seed
from cosim.study.bench import Bench
from cosim.study.listeners import Collector

_LONGEST = 200_000
"""A longer run is cut to so many samples, unless the diagnoser asks for more or needs a fault's onset."""
_MOST_RUNS = 2_000
_RUNS_OVER_TOLERANCES = 8

Guard = Callable[[], AbstractContextManager[object]]
"""Is entered around each training run."""


def leaving_out(
    causes: Mapping[int, str], around: Callable[[int], AbstractContextManager[object]] = nullcontext
) -> Guard:
    """Fails some training runs unrun. They are numbered from 1 as they are asked for, and `around` gets that number."""
    numbers = itertools.count(1)

    def guard() -> AbstractContextManager[object]:
        if (number := next(numbers)) in causes:
            raise RunFailure(causes[number])
        return around(number)

    return guard


def fit(bench: Bench, name: str, seed: int, guard: Guard = nullcontext) -> None:
    detector = bench.detectors[name]
    training = Training(partial(_records, bench, detector.wiring, seed, guard), bench.rig.parts.faults)
    with located("diagnosers", name):
        try:
            detector.fit(training)
        except (BadInput, RunFailure):
            raise
        except Exception as error:
            raise failure_of(f"in fitting, the diagnoser {quoted(name)}", error) from error
    bench.changed()


def _records(
    bench: Bench, wiring: Wiring, seed: int, guard: Guard, case: str, samples: int, throughout: bool
) -> list[Record]:
    if case not in bench.cases:
        raise BadInput(f"it asks to train on {quoted(case)}, which is not a case. {nearest(case, bench.cases)}")
    faults = tuple(name for name in bench.cases[case] if name in bench.rig.parts.faults)
    every = round(wiring.period / bench.rig.period)
    longest = max(samples, _LONGEST) * every if throughout or case == HEALTHY else None
    records, failures = [], []
    for index, rig in enumerate(_rigs(bench, case, samples * every)):
        parts, _ = rig.draw(faults, own := run_seed(seed, index, "train"), {})
        options = Options(samples=None if rig.log else longest, reactions=False, scripted_faults=not throughout)
        watched = bench.with_watched(wiring.alarms) if wiring.alarms else {}
        simulation = Simulation(rig, _always_on(parts) if throughout else parts, own, watched, options)
        collector = Collector(simulation, wiring)
        try:
            with guard():
                simulation.run()
            records.append(collector.record())
        except RunFailure as failure:
            failures.append(str(failure))
    if failures and not records:
        raise RunFailure(f"every training run of the case {quoted(case)} failed, the first {failures[0]}")
    if failures:
        warn(f"{len(failures)} training runs of the case {quoted(case)} failed and are left out, one {failures[0]}")
    return records


def _rigs(bench: Bench, case: str, samples: int) -> Iterator[Rig]:
    rig = bench.rig
    if rig.log is not None:
        injectable = all(
            name in rig.parts.faults and rig.parts.faults[name].kind != "known" for name in bench.cases[case]
        )
        yield from map(bench.replaying, bench.healthy_logs("train") if injectable else ())
        return
    runs = min(math.ceil(samples / rig.clock.count), _MOST_RUNS)
    if any(not name.startswith("faults.") for name in rig.distributions):
        runs = max(runs, min(_RUNS_OVER_TOLERANCES, 2 * _LONGEST // rig.clock.count))
    yield from [rig] * max(runs, 1)


def _always_on(parts: Parts) -> Parts:
    def from_the_start(fault: Fault) -> Fault:
        timing = {"start": 0.0, "when": None, "end": None, "ramp": 0.0}
        for key, value in (timing if isinstance(fault, Spike) else timing | {"cycle": None}).items():
            fault = substitute(fault, (key,), value)
        return fault

    return replace(parts, faults={name: from_the_start(fault) for name, fault in parts.faults.items()})

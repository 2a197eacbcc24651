"""What an FMU offers, and a scenario that tries two diagnosers on it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.declare.kinds import build
from cosim.errors import BadInput, Problem, refuse, warn
from cosim.plant import Layout, Plant, Variable
from cosim.starter.writing import Draft, Listing, listing, rounded

if TYPE_CHECKING:
    from cosim.starter.planning import Findings

_BIAS = 20
"""In deviations of the sensor's noise, which makes it a fifth of the signal's own."""
_CLEAR = 4
"""A large bias, in units of the worst error of a linear prediction."""
_SENSOR_FAULTS = 3
_RUNS = 50
_CALIBRATION_SAMPLES = 2_000_000
_AFFORDABLE = 5.0
"""Seconds of the processor for the FMU's calibration runs, and as many for its scored ones."""
_BEARABLE = 20.0
"""The same, where fewer runs would say too little."""


def _opened(file: Path) -> tuple[Plant, Layout]:
    try:
        plant = build(Plant, {"kind": "fmu", "path": file})  # type: ignore[type-abstract]
        return plant, plant.layout()
    except BadInput as error:  # there is no scenario yet, so its keys would mean nothing
        raise BadInput("\n".join(each.message for each in error.problems)) from None


def fmu_listings(file: Path) -> list[Listing]:
    plant, layout = _opened(file)
    facts = [(heading, text) for heading, text in layout.facts.items() if text]
    times = ("default step", layout.period), ("default duration", layout.duration)
    facts += [(heading, f"{seconds:g} s") for heading, seconds in times if seconds]
    notes = [*layout.warnings, *(each.message for each in plant.check(layout.period or 1.0, 1.0))]
    tunable = {name: each for name, each in layout.parameters.items() if each.tunable}
    fixed = {name: each for name, each in layout.parameters.items() if not each.tunable}
    return [
        *listing(layout.name, (), list(facts)),
        *_variables("Inputs: drive and fault these", layout.inputs, True),
        *_variables("Outputs: read and fault these", layout.outputs, False),
        *_variables("Tunable parameters: fault these at any time", tunable, True),
        *_variables("Fixed parameters: set these, or fault them from time 0", fixed, True),
        *_variables("Other variables: a sensor can read these too", layout.internals, False),
        *listing("Notes", (), [(note,) for note in notes]),
    ]


def _variables(title: str, variables: Mapping[str, Variable], started: bool) -> list[Listing]:
    rows: list[tuple[Any, ...]] = [
        (
            name,
            v.unit,
            "whole" * v.whole,
            v.start if started and not math.isnan(v.start) else None,
            v.low,
            v.high,
            v.description,
        )
        for name, v in variables.items()
    ]
    return listing(title, ("name", "unit", "numbers", "start", "min", "max", "description"), rows)


def fmu_scenario(file: Path, spelt: str) -> str:
    from cosim.starter.planning import plan_scenario
    from cosim.starter.trial import Trials

    plant, layout = _opened(file)
    refuse(Problem("", each.message) for each in plant.check(layout.period or 1.0, 1.0))
    if not layout.outputs and not any(each.tunable for each in layout.internals.values()):
        raise BadInput(f"{layout.name} has no variable that a sensor could read. Export it with an output.")
    with Trials(plant) as trials:
        found = plan_scenario(layout, trials)
    plan, duration = found.plan, rounded(found.plan.period * found.plan.samples, 12)
    draft = Draft(f"A first scenario for {layout.name}. Run it with `cosim campaign`. Times are in seconds.")
    if found.doubt:
        warn(doubt := f"{found.doubt}. The scenario rests on what {layout.name} declares: check its inputs and noise.")
        draft.comment(f"CHECK: {doubt}")
    draft.key("period", plan.period)
    draft.key("duration", duration)
    draft.table("plant", keys={"kind": "fmu", "path": spelt})
    for i, (name, source) in enumerate(plan.sources.items()):
        about = "Steps around each start value, scaled from what the FMU declares. Other inputs stay put."
        draft.table("inputs", name, about="" if i else about, keys=source)
    for i, (name, noise) in enumerate(found.noise.items()):
        about = "Noise is a standard deviation, here 1 % of the signal's own. Put in that of your real sensors."
        draft.table("sensors", name, about="" if i else about)
        draft.key("noise", noise, layout.readable[name].unit)
    faults = _write_faults(draft, layout, found, duration)
    draft.diagnosers()
    affordable, bearable = (seconds / max(found.seconds, 1e-9) for seconds in (_AFFORDABLE, _BEARABLE))
    if affordable * plan.samples < _CALIBRATION_SAMPLES:
        draft.table("calibration", about="Few runs, since this FMU takes its time. More make the thresholds surer.")
        draft.key("runs", runs := max(10, int(rounded(max(affordable, min(bearable, 50)), 1))))
        draft.key("false_alarms_per_hour", rounded(3600 / duration * min(max(0.05, 12 / runs), 0.25)))
    draft.table("campaign")
    each = max(affordable / (faults + 1), min(bearable / (faults + 1), 10), 5)
    draft.key("runs", int(min(rounded(each, 1), _RUNS)), "healthy, and for each fault")
    return draft.text()


def _write_faults(draft: Draft, layout: Layout, found: Findings, duration: float) -> int:
    start = {"uniform": [rounded(0.4 * duration, 4), rounded(0.6 * duration, 4)]}
    biases = {name: rounded(_BIAS * noise) for name, noise in list(found.noise.items())[:_SENSOR_FAULTS]}
    hidden = all(found.surprises.get(name, 0) > size for name, size in biases.items())
    sorts: dict[str, list[tuple[str, dict[str, Any]]]] = {
        "Sensor faults. Each run draws its own onset.": [
            ("bias", {"kind": "bias", "target": name, "size": size}) for name, size in biases.items()
        ],
        "This plant jumps or is far from linear, which may hide the small biases. These stand out from that.": [
            ("large_bias", {"kind": "bias", "target": name, "size": rounded(_CLEAR * found.surprises[name])})
            for name in biases
            if hidden
        ],
        "Actuator faults: the plant gets half of the command.": [
            ("weak", {"kind": "gain", "target": name, "factor": 0.5}) for name in found.weak_inputs
        ],
        "Faults inside the plant: tunable parameters that moved a sensor in the trial.": [
            ("change", {"kind": "parameter", "target": name} | _change(layout.parameters[name].start, value))
            for name, value in found.parameters.items()
        ],
    }
    for about, faults in sorts.items():
        for i, (suffix, keys) in enumerate(faults):
            draft.fault(suffix, keys | {"start": start}, "" if i else about)
    return sum(map(len, sorts.values()))


def _change(healthy: float, faulty: float) -> dict[str, float]:
    factor = rounded(faulty / healthy, 3) if healthy else 0.0
    return {"factor": factor} if factor > 0 else {"value": faulty}

"""Chooses an FMU's period, inputs, sensors and faults, from what it declares and how it behaves in trial runs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cosim.arrays import Floats
from cosim.plant import Layout, Variable
from cosim.starter.trial import Change, Outcome, Plan, Trials
from cosim.starter.writing import rounded

SAMPLES = 1000
_FEWEST_SAMPLES = 200
_PROBE = 60
"""Samples of the run that tells how slow an FMU is."""
_RUN_SECONDS = 1.0
_HOLD = 20
"""Samples between the steps of an input."""
_MOST_INPUTS, _MOST_SENSORS, _MOST_READS, _MOST_PARAMETERS = 12, 8, 300, 30
_FAULTS_OF_A_SORT = 3
_NOISE = 0.01
"""As a share of a signal's deviation."""
_VISIBLE = 3.0
"""How many deviations of noise a fault must move a sensor by, to be worth listing."""
_LAGS = 4
_UNBOUNDED = 1e9
"""Exporters write the largest float, or a round number near this, for no bound."""


@dataclass
class Findings:
    plan: Plan
    noise: dict[str, float]
    """Of each sensor."""
    weak_inputs: list[str] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    """The faulty value of each that is worth a fault."""
    surprises: dict[str, float] = field(default_factory=dict)
    """By how much a linear prediction of each sensor erred at the worst."""
    seconds: float = 0.0
    """What a run costs."""
    doubt: str = ""


def _bounds(variable: Variable) -> tuple[float, float]:
    low = variable.low if variable.low is not None and variable.low > -_UNBOUNDED else -math.inf
    return low, variable.high if variable.high is not None and variable.high < _UNBOUNDED else math.inf


def _start(variable: Variable) -> float:
    low, high = _bounds(variable)
    return min(max(variable.start if math.isfinite(variable.start) else 0.0, low), high)


def _source(variable: Variable, period: float, strength: float, upward: bool) -> dict[str, Any]:
    (least, most), start, hold = _bounds(variable), _start(variable), rounded(_HOLD * period, 12)
    if variable.whole:
        low = start if start + 1 <= most else max(start - 1, least)
        return {"kind": "prbs", "low": low, "high": most if most - low <= 10 else low + 1, "hold": hold}
    swings = [(most - least) / 4, abs(variable.nominal or math.inf)]
    swing = strength * (min(swings) if math.isfinite(most - least) else min(swings[1], 0.2 * abs(start) or math.inf))
    swing = rounded(swing if math.isfinite(swing) else strength)
    low = max(min(start - swing * (not upward), most - 2 * swing), least)
    digits = 2 + max(0, math.ceil(math.log10(max(abs(start) / swing, 1)))) if swing else 15
    low, high = max(rounded(low, digits), least), min(rounded(low + 2 * swing, digits), most)
    return {"kind": "random_steps", "low": low, "high": high, "hold": hold}


def _round_period(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(seconds := min(max(seconds, 1e-8), 1e5)) + 1e-9)
    return rounded(max(each for each in (1, 2, 5) if each * decade <= seconds * (1 + 1e-6)) * decade)


def _timing(layout: Layout) -> tuple[float, int]:
    """The declared step is kept, or a whole number of them, since some FMUs can take no other."""
    step, duration = layout.period, layout.duration
    step = step if step and 1e-9 <= step <= 1e5 else None
    duration = duration if duration and 1e-6 <= duration <= 1e8 else None
    if step is None:
        period = _round_period(duration / SAMPLES) if duration else 0.01
    else:
        steps = duration / step / SAMPLES if duration else 1
        period = rounded(step * _round_period(steps), 15) if steps > 2 else step
    return period, max(round(duration / period), SAMPLES // 2) if duration else SAMPLES


def _affordable_timing(layout: Layout, trials: Trials) -> tuple[float, int]:
    """An FMU that takes many steps of its own in each period gets a shorter one, and any slow FMU fewer samples.

    Periods are tried from the shortest, since the wanted one may take hours.
    """
    wanted, samples = _timing(layout)
    periods = [wanted]
    while (shorter := rounded(periods[0] / 10, 15)) >= (layout.period or 1e-5):
        periods.insert(0, shorter)
    chosen, seconds = wanted, math.nan
    for period in periods:
        outcome = trials.run(Plan(period, _PROBE, {}, tuple(layout.outputs)[:1]))
        if trials.setbacks:
            return (wanted if math.isnan(seconds) else chosen), samples
        cost = outcome.seconds if len(outcome.true) == _PROBE else math.nan
        if cost * SAMPLES / 2 > _RUN_SECONDS and cost > 3 * seconds:
            break
        chosen, seconds = period, cost
    return chosen, SAMPLES // 2 if seconds * samples > _RUN_SECONDS else samples


def _plans(layout: Layout, period: float, samples: int) -> Iterator[Plan]:
    """From the most wanted to the most cautious."""
    others = [name for name, each in layout.internals.items() if each.tunable]
    others.sort(key=lambda name: name not in layout.states)
    real = [name for name, each in layout.inputs.items() if not each.whole][:_MOST_INPUTS]
    every = [*real, *[name for name, each in layout.inputs.items() if each.whole][:_MOST_INPUTS]]
    drives = [
        (real, 1.0, False),
        (every, 1.0, False),
        (real, 1.0, True),
        (real, 0.1, True),
        (real, 1e-3, True),
        ([], 0, False),
    ]
    scales = 1, 0.1, 10, 100
    # A shorter period is tried before the weakest inputs are.
    order = sorted(itertools.product(range(len(drives)), range(len(scales))), key=lambda at: at[0] + 2.5 * at[1])
    for reads in tuple(layout.outputs)[:_MOST_READS], tuple([*layout.outputs, *others][:_MOST_READS]):
        for drive, scale in order if reads else ():
            step, (names, strength, upward) = (
                max(rounded(period * scales[scale], 15), 1e-9) if scale else period,
                drives[drive],
            )
            sources = {name: _source(layout.inputs[name], step, strength, upward) for name in names}
            yield Plan(step, samples, sources, reads)


def _deviations(true: Floats) -> Floats:
    """Of each column, and 0 for one that stands still, or that is not finite."""
    with np.errstate(all="ignore"):
        deviation = true[1:].std(axis=0)  # the first sample is from before any input
        return np.where(np.isfinite(deviation) & (deviation > 1e-9 * np.abs(true).max(axis=0)), deviation, 0.0)


def _sensors(layout: Layout, plan: Plan, true: Floats) -> dict[str, float]:
    """The noise of those that move and are no copy of another, nor the FMU's clock. Whole numbers come last."""
    deviations, chosen = _deviations(true), list[int]()
    readable, times = layout.readable, plan.period * np.arange(len(true))
    for j in sorted(np.flatnonzero(deviations > 1e-100).tolist(), key=lambda j: readable[plan.reads[j]].whole):
        if plan.reads[j] not in layout.outputs and np.allclose(true[:, j], times, rtol=1e-9, atol=layout.period or 0):
            continue
        if not any(np.array_equal(np.abs(true[:, j]), np.abs(true[:, other])) for other in chosen):
            chosen.append(j)
        if len(chosen) == _MOST_SENSORS:
            break
    return {plan.reads[j]: rounded(_NOISE * deviations[j], 1) for j in chosen}


def _sound_rows(outcome: Outcome) -> int:
    """How long the signals that start as numbers stay within reason."""
    fine = np.abs(outcome.true) < 1e30
    wild = ~fine[:, fine[:2].all(axis=0)].all(axis=1)
    return int(wild.argmax()) if wild.any() else len(fine)


def _settled(trials: Trials, plan: Plan) -> tuple[Plan, Outcome]:
    """Runs a plan, and shortens it if the FMU ends by itself or is slow. A failure on any of a few seeds is one."""
    outcome = trials.run(plan)
    if not outcome.error and _FEWEST_SAMPLES // 2 <= len(outcome.true) < plan.samples:
        plan = replace(plan, samples=len(outcome.true) // 10 * 10)
    for seed in range(3 if plan.sources and not outcome.slow else 1):
        other = trials.run(plan, seed) if seed else outcome
        if other.error or (_sound_rows(other) < plan.samples and not (other.slow and seed)):
            why = (
                "it is too slow"
                if other.slow
                else "it ends at once"
                if _sound_rows(other) == len(other.true)
                else "it diverges"
            )
            return plan, Outcome(other.true[: _sound_rows(other)], other.error or why)
        if not _deviations(outcome.true).any():
            break
    return plan, replace(outcome, true=outcome.true[: plan.samples])


def _shortened(layout: Layout, failures: list[tuple[Plan, Outcome]]) -> Iterator[Plan]:
    """Runs that end halfway to where others failed. `failures` is read only once the first of them is asked for."""
    for plan, outcome in [each for each in failures if each[0].sources or not layout.inputs][:12]:
        if (half := len(outcome.true) // 2) < 2:
            continue
        step = layout.period or 1e-8
        period = (
            plan.period
            if half >= _FEWEST_SAMPLES
            else rounded(step * _round_period(max(half * plan.period / step / _FEWEST_SAMPLES, 1)), 15)
        )
        if (samples := min(int(half * plan.period / period), SAMPLES) // 10 * 10) >= _FEWEST_SAMPLES:
            sources = {name: {**keys, "hold": rounded(_HOLD * period, 12)} for name, keys in plan.sources.items()}
            yield Plan(period, samples, sources, plan.reads)


def _search(layout: Layout, trials: Trials) -> Findings:
    tried: list[Plan] = []
    still: Plan | None = None
    failures: list[tuple[Plan, Outcome]] = []

    for plans in _plans(layout, *_affordable_timing(layout, trials)), _shortened(layout, failures):
        for wanted in plans:
            hopeless = trials.spent or sum(not len(each.true) for _, each in failures) > 12
            too_long = any(wanted.period > plan.period and wanted.samples >= plan.samples for plan, _ in failures[:1])
            if wanted in tried or (tried and hopeless) or too_long:
                continue
            tried.append(wanted)
            plan, outcome = _settled(trials, wanted)
            if outcome.error:
                failures.append((plan, outcome))
            elif noise := _sensors(layout, plan, outcome.true):
                return Findings(replace(plan, reads=tuple(noise)), noise, seconds=outcome.seconds * plan.samples)
            elif still is None and len(finite := np.flatnonzero(np.isfinite(outcome.true).all(axis=0))):
                still = replace(plan, reads=tuple(plan.reads[j] for j in finite))
    plan = still or tried[0]
    doubt = (
        f"every trial run failed, the first because {failures[0][1].error}"
        if failures and not still
        else "no signal moved in the trial runs"
    )
    sizes = {name: abs(layout.readable[name].nominal or 1.0) for name in plan.reads[:_MOST_SENSORS]}
    return Findings(plan, {name: rounded(_NOISE * size, 1) for name, size in sizes.items()}, doubt=doubt)


def _faulty_values(variable: Variable) -> list[float]:
    (low, high), start = _bounds(variable), _start(variable)
    size = (high - low) / 10 if math.isfinite(high - low) else abs(variable.nominal or 1.0) / 10
    values = [1.5 * start, 0.5 * start, 3 * start] if start else [size, -size, 5 * size]
    return [rounded(value, 6) for value in values if low <= value <= high and value != start and abs(value) < 1e30]


def _surprises(outcome: Outcome) -> Floats:
    """The greatest error of each signal's least-squares prediction from the last few inputs and readings."""
    true, applied = outcome.true, outcome.applied
    if applied is None or len(true) < _FEWEST_SAMPLES // 2 or not np.isfinite(true).all():
        return np.zeros(true.shape[1])
    signals = np.hstack([true[:-1], applied[1:]])
    signals = (signals - signals.mean(axis=0)) / np.maximum(signals.std(axis=0), 1e-100)
    lagged = [signals[_LAGS - lag : len(signals) - lag] for lag in range(_LAGS)]
    past, now = np.column_stack([*lagged, np.ones(len(lagged[0]))]), true[_LAGS + 1 :]
    return np.asarray(np.abs(now - past @ np.linalg.lstsq(past, now, rcond=1e-9)[0]).max(axis=0))


def plan_scenario(layout: Layout, trials: Trials) -> Findings:
    found = _search(layout, trials)
    if found.doubt:
        return found
    plan, healthy = found.plan, trials.run(found.plan)
    found.seconds = max(found.seconds, healthy.total)
    found.surprises = dict(zip(plan.reads, _surprises(healthy).tolist(), strict=True))

    def effect(change: Change) -> float:
        """In deviations of noise, on the sensor that it moves most. 0 if the FMU does not survive it."""
        outcome = trials.run(plan, change=change)
        rows = min(len(outcome.true), len(healthy.true))
        if outcome.error or _sound_rows(outcome) < len(outcome.true) or rows < 0.6 * plan.samples:
            return 0.0
        moved = (outcome.true[:rows] - healthy.true[:rows])[plan.samples // 2 :] / list(found.noise.values())
        return float(np.sqrt((moved**2).mean(axis=0)).max())

    for name in plan.sources:
        if (
            len(found.weak_inputs) < _FAULTS_OF_A_SORT
            and not layout.inputs[name].whole
            and effect(Change(name)) > _VISIBLE
        ):
            found.weak_inputs.append(name)
    tunable = [name for name, x in layout.parameters.items() if x.tunable and not x.whole and math.isfinite(x.start)]
    for name in tunable[:_MOST_PARAMETERS]:
        visible = (each for each in _faulty_values(layout.parameters[name]) if effect(Change(name, each)) > _VISIBLE)
        if len(found.parameters) < _FAULTS_OF_A_SORT and (value := next(visible, None)) is not None:
            found.parameters[name] = value
    return found

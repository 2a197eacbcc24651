"""A healthy model, and one in the same state basis for each fault of the scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from cosim import faults
from cosim.arrays import Floats
from cosim.declare.numbers import Distribution, extremes
from cosim.declare.tree import leaves
from cosim.diagnosis.samples import HEALTHY, Record, Training, Wiring
from cosim.errors import BadInput, Problem, RunFailure, quoted, warn
from diagnosers.multiple_model.derived.effects import effect_of, with_level
from diagnosers.multiple_model.derived.handover import handover
from diagnosers.multiple_model.derived.quality import Quality, quality, settling, worst_stretch
from diagnosers.multiple_model.derived.refinement import filtered, refined, smoothed
from diagnosers.multiple_model.derived.stretches import Stretches, spread
from diagnosers.multiple_model.derived.subspace import FINEST, Subspace, in_basis_of
from diagnosers.multiple_model.modes import UNKNOWN, Model

_FAULTY_SAMPLES = 10_000
_TIMING = ("start", "when", "end", "ramp", "cycle", "duty")
_CLEARLY_BETTER = 0.05
"""Nats a sample by which a model must beat one whose states are surer to mean what the healthy ones do."""
_TIGHTENINGS = 6
_PATCHY = 3.5
_WILD = 1e5
_LEAST_EVIDENCE = 8.0
"""Nats over all held-out rows by which a fault's model must beat the healthy one to be worth a filter."""


def derive(training: Training, wiring: Wiring, order: int | None) -> dict[str, Any]:
    """`modes`, `x0`, `P0`, each mode's `handover`, the `leniency` of `unknown`, and the `report`, as plain data."""
    if not training.faults:
        raise BadInput(Problem("modes", "there is no fault to derive a mode for. Give `modes`, or add faults."))
    if UNKNOWN in training.faults:
        raise BadInput(f"a bank keeps the suspect {quoted(UNKNOWN)} for what no mode explains. Rename that fault.")
    runs = {
        name: _runs(training, name, _FAULTY_SAMPLES * (3 if _varies(fault) else 1), throughout=True)
        for name, fault in training.faults.items()
    }
    # Under feedback a command depends on the same sample's reading, which must not pass for feedthrough.
    feedback = any(
        len(faulty) == len(healthy) and not np.array_equal(faulty.command, healthy.command)
        for records in runs.values()
        for faulty, healthy in zip(records, training.healthy, strict=False)
    )
    bank = _Derivation(Stretches.of(training.healthy), wiring, order, feedthrough=not feedback)
    for name, fault in training.faults.items():
        bank.add(name, fault, runs[name])
    if len(bank.models) < 2:
        none = "none of the faults could be told from health in the training runs, so there is no bank to derive"
        raise BadInput(Problem("modes", f"{none}. Excite the plant more, add sensors, or give `modes`."))
    return bank.result(training)


def _runs(training: Training, fault: str, samples: int, throughout: bool) -> list[Record]:
    """A fault that the plant does not survive must not cost the bank its other modes."""
    try:
        return training.records(fault, samples, throughout)
    except RunFailure as failure:
        warn(f"{failure}.")
        return []


def _varies(fault: faults.Fault) -> bool:
    """Whether its size is drawn for each run."""
    return any(isinstance(value, Distribution) and key[0] not in _TIMING for key, value in leaves(fault))


class _Derivation:
    def __init__(self, data: Stretches, wiring: Wiring, order: int | None, feedthrough: bool) -> None:
        for name in np.array(wiring.outputs)[np.isnan(data.fitting.measured).all(axis=0)]:
            raise BadInput(Problem("outputs", f"{quoted(name)} is absent from all the healthy data. Leave it out."))
        self._data, self._wiring, self._feedthrough = data, wiring, feedthrough
        self._warm_up = 0
        self._identify(order)
        while (more := settling(self._healthy, self._data)) and self._warm_up < (longest := int(data.age.max()) // 4):
            self._warm_up = min(2 * (self._warm_up + more), longest)
            self._data = data.after(self._warm_up)
            self._identify(order)
        self.models = {HEALTHY: self._healthy}
        self._fits: dict[str, dict[str, Any]] = {}
        self._left_out: list[str] = []
        self._worst = worst_stretch(self._healthy, self._data)
        in_places = [f"in places its errors have {self._worst:.2g} times the variance that it expects"]
        self._report(
            HEALTHY, "identified", self._quality(self._healthy, self._data), in_places * (self._worst > _PATCHY)
        )

    def _identify(self, order: int | None) -> None:
        self._scale, subspace = spread(self._data.filled), Subspace(self._data.fitting, self._feedthrough)
        if order is not None and order > subspace.most_states:
            raise BadInput(Problem("order", f"the training data supports at most {subspace.most_states}. Lower it."))
        self._order = order or subspace.best_order()
        self._healthy = self._refined(subspace.model(self._order), self._data)

    def _refined(self, model: Model, data: Stretches) -> Model:
        return refined(model, data.fitting, (FINEST * self._scale) ** 2, self._feedthrough)

    def _quality(self, model: Model, data: Stretches) -> Quality:
        return quality(model, data, self._feedthrough)

    def _tamed(self, record: Record) -> Record:
        """A fault may make the plant unstable. Its run is cut where it drowns all else in rounding."""
        away = np.nan_to_num(np.abs(record.measured - self._data.filled.mean(axis=0)))
        wild = away / _WILD > np.maximum(self._scale, away[:10].max(axis=0, initial=0))
        end = int(np.append(wild.any(axis=1), True).argmax())
        parts = {each.name: getattr(record, each.name) for each in fields(record)}
        cut: dict[str, Any] = {name: rows[:end] for name, rows in parts.items() if isinstance(rows, np.ndarray)}
        return replace(record, **cut)

    def add(self, name: str, fault: faults.Fault, records: list[Record]) -> None:
        records = [record for record in map(self._tamed, records) if len(record) > 2 * self._warm_up + 4]
        effect = effect_of(fault, self._wiring, self._data)
        stated = effect.on(self._healthy, fault.target, self._wiring) if effect else None
        if effect and stated and (effect.now_and_then or not records):
            self.models[name], self._fits[name] = stated, {"source": "stated"}
        elif isinstance(fault, faults.Dropout) and fault.target in self._wiring.outputs:
            self._leave_out(name, "an absent reading is no evidence to a filter")
        elif sum(map(len, records)) < 40 * (self._order + len(self._wiring.inputs + self._wiring.outputs)):
            self._leave_out(name, "there is too little data with it to learn from")
        else:
            self._choose(name, fault, stated, Stretches.of(records).after(self._warm_up))

    def _choose(self, name: str, fault: faults.Fault, stated: Model | None, data: Stretches) -> None:
        best: tuple[str, Model, Quality] | None = None
        for source, model in self._candidates(stated, data):
            fit = self._quality(model, data)
            if best is None or fit.log_likelihood > best[2].log_likelihood + _CLEARLY_BETTER * fit.rows:
                best = source, model, fit
            if source == "stated" and fit.surprise.max() < 1.2 and fit.structure.max() < 0.05:
                break
        assert best is not None
        source, model, fit = best
        evidence = fit.log_likelihood - self._quality(self._healthy, data).log_likelihood
        # A sensor fault can show at its onset alone, as a bias does on an integrator. These runs have no onset.
        if not (evidence > _LEAST_EVIDENCE or (source == "stated" and fault.target in self._wiring.outputs)):
            self._leave_out(name, "no linear model tells its runs from healthy ones")
            return
        # One model stands for all sizes of such a fault, and must leave room for those that were not drawn.
        self.models[name] = replace(model, Q=3 * model.Q) if _varies(fault) and source != "stated" else model
        self._report(name, source, fit)
        self._fits[name]["evidence_per_sample"] = _rounded(min(evidence / fit.rows, 1e300))

    def _candidates(self, stated: Model | None, data: Stretches) -> Iterator[tuple[str, Model]]:
        if stated:
            yield "stated", stated
            if len(stated.A) > self._order:
                return
        # With loose dynamics the states first follow the readings, in the basis that they have.
        near = stated or self._healthy
        loose = self._refined(replace(near, Q=near.Q + 0.1 * np.eye(self._order)), data)
        yield "adjusted", self._tightened(loose, near, data)
        if stated:
            return
        try:
            subspace = Subspace(data.fitting, self._feedthrough)
            if subspace.most_states >= self._order:
                own = self._refined(subspace.model(self._order), data)
                yield "identified", in_basis_of(own, self._healthy, self._scale, self._data.drive.mean(axis=0))
        except (BadInput, np.linalg.LinAlgError):
            return  # the fault has left too little signal for a model of its own

    def _tightened(self, model: Model, near: Model, data: Stretches) -> Model:
        """The model with its noises drawn back toward those of `near`, for as long as that makes it likelier.

        Expectation-maximisation is slow to shrink `Q`, and a loose mode loses to a similar one that is tight.
        """
        best = filtered(model, data.fitting).log_likelihood.sum()
        for _ in range(_TIGHTENINGS):
            tighter = self._refined(replace(model, Q=(model.Q + 3 * near.Q) / 4, R=(model.R + 3 * near.R) / 4), data)
            if not (likelihood := filtered(tighter, data.fitting).log_likelihood.sum()) > best:
                break
            model, best = tighter, likelihood
        return model

    def _leave_out(self, name: str, reason: str) -> None:
        self._left_out.append(name)
        warn(f"the derived bank has no mode for the fault {quoted(name)} and can't name it: {reason}.")

    def _report(self, name: str, source: str, fit: Quality, other_flaws: Sequence[str] = ()) -> None:
        sensors = self._wiring.outputs
        self._fits[name] = {"source": source, "poor": bool(flaws := [*fit.flaws(sensors), *other_flaws])}
        for key in ("error", "surprise", "structure"):
            self._fits[name][key] = dict(zip(sensors, map(_rounded, getattr(fit, key)), strict=True))
        if flaws:
            warn(
                f"the derived model of {quoted(name)} is a poor fit: {'; '.join(flaws)}. The bank may name the wrong "
                "fault. Narrow the range of the inputs or of the fault, raise `order`, or give `modes`."
            )

    def _start(self) -> tuple[Floats, Floats]:
        """Where runs begin or, if there are too few to tell, anywhere that the plant has been."""
        data = self._data
        x, P, _ = smoothed(self._healthy, data, filtered(self._healthy, data))
        rows = data.age == 0 if np.count_nonzero(data.age == 0) >= 3 else data.age >= 0
        return x[rows].mean(axis=0), 4 * (np.atleast_2d(np.cov(x[rows].T)) + P[rows].mean(axis=0))

    def _handovers(self, training: Training) -> Floats:
        found = np.zeros((len(self.models), self._order, self._order))
        for j, (name, model) in list(enumerate(self.models.items()))[1:]:
            fault = training.faults[name]
            # The model of a fault is that of its full strength, which a ramp does not start with.
            if self._fits[name]["source"] != "stated" and not extremes(fault.ramp)[1]:
                found[j] = handover(
                    self._healthy,
                    model,
                    list(map(self._tamed, _runs(training, name, 2 * _FAULTY_SAMPLES, throughout=False))),
                    self._warm_up,
                )
        found[0] = found[1:].mean(axis=0)
        return found

    def result(self, training: Training) -> dict[str, Any]:
        models, (x0, P0), handovers = self.models, self._start(), self._handovers(training)
        if any(len(model.A) > self._order for model in models.values()):
            models = {name: each if len(each.A) > self._order else with_level(each) for name, each in models.items()}
            x0, P0 = np.append(x0, 0.0), np.pad(P0, (0, 1))
            handovers = np.pad(handovers, ((0, 0), (0, 1), (0, 1)))
            P0[-1, -1] = 1.0
        report = {"order": self._order, "warm_up": self._warm_up, "modes": self._fits, "left_out": self._left_out}
        modes = {name: asdict(model) for name, model in models.items()}
        # What the model's own flaws do in health must not pass for an unknown fault.
        leniency = max(self._worst - 1, 1.0)
        return {"modes": modes, "x0": x0, "P0": P0, "handover": handovers, "leniency": leniency, "report": report}


def _rounded(figure: float) -> float:
    return float(f"{figure:.3g}")

"""The data-projection method of Hakem (thesis, 2014, chapters 2 and 3), for sensor and actuator faults."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from cosim.diagnosis.samples import HEALTHY, Evidence, Samples, Training
from cosim.errors import BadInput, Problem, quoted, refuse, warn
from diagnosers.linear.keys import NO_SENSOR
from diagnosers.projection.reference import Reference, predict
from diagnosers.projection.regressors import InverseRows, Rows, Shape, by_name, gathered
from diagnosers.projection.shortfall import Shortfall, fit_shortfall
from diagnosers.projection.sliding import SlidingFit, healthy_deviation
from diagnosers.projection.suitability import unsettled
from diagnosers.projection.tuning import Sizes, best_shape, choose_shape, choose_window
from diagnosers.signals_only import SignalsOnly


class Projecting(SignalsOnly):
    """What the diagnosers share that fit one side of a plant on the other over a sliding window."""

    lags: int | None = Field(default=None, ge=0, le=10**6)
    """How many past samples the fit takes in, enough for the plant to settle. By default chosen from healthy data."""
    window: int | None = Field(default=None, ge=2, le=10**9)
    """How many samples each fit covers, more than it has regressors. By default up to four for each regressor."""
    products: int | None = Field(default=None, ge=0, le=64)
    """For a bilinear plant: the products of the inputs of this many past samples join the regressors. By default 0
    where `lags` and `window` are both given, and otherwise chosen from healthy data."""

    def _given(self, lead: int | None = 0, linear: bool = False) -> Sizes:
        fixed = linear or None not in (self.lags, self.window)
        return Sizes(self.lags, lead, self.products or 0 if fixed else self.products, self.window)

    def _wiring_problems(self) -> Iterator[Problem]:
        if not self.wiring.inputs:
            cure = 'Subscribe to one, or use kind = "predictor", which needs none.'
            yield Problem("inputs", f"a projection explains the sensors by the inputs, and there is no input. {cure}")
        if not self.wiring.outputs:
            yield NO_SENSOR

    @property
    def _shape(self) -> Shape:
        return Shape(*self.learned["shape"])

    def _keep(self, shape: Shape, window: int) -> None:
        self.learned.update(shape=[shape.signals, shape.lags, shape.lead, shape.products], window=window)

    def describe_fit(self) -> Mapping[str, Any]:
        shape = self._shape
        return {"lags": shape.lags, "window": self.learned["window"], "products": shape.products}


class Projection(Projecting):
    """Needs no model, only a stable plant. Each sensor, or each input, is a suspect with a residual of its own.

    The residual is the newest sample's in a least-squares fit over the last `window` samples, with no intercept: of
    each sensor on the inputs k − lags … k or, on the actuator side, of each input on the sensors k − lags … k + lead.
    The score is its size divided by √(1 − leverage), in healthy standard deviations; with no healthy data, in the
    signal's unit. Healthy data also gives the estimates `NAME.fault`, its standard error `NAME.fault_error` and, for a
    sensor, its true value `NAME`.
    """

    kind: ClassVar[str] = "projection"
    side: Literal["sensor", "actuator"] = "sensor"
    """Whose faults it looks for. Each side takes the other to be sound."""
    lead: int | None = Field(default=None, ge=0, le=10**6)
    """On the actuator side, how many later readings it takes to work out an input. Its results come that many samples
    late. By default chosen from healthy data."""

    @property
    def _inverse(self) -> bool:
        return self.side == "actuator"

    @property
    def _sizes(self) -> Sizes:
        return self._given(self.lead, linear=True) if self._inverse else self._given()

    @property
    def _signals(self) -> int:
        return len(self.wiring.outputs if self._inverse else self.wiring.inputs)

    @property
    def _suspects(self) -> tuple[str, ...]:
        return self.wiring.inputs if self._inverse else self.wiring.outputs

    def check(self) -> Iterator[Problem]:
        if wrong := list(self._wiring_problems()):
            yield from wrong
        elif self.lead and not self._inverse:
            yield Problem("lead", 'is for the actuator side only. Remove it, or set side = "actuator".')
        elif self._inverse and (self.products or 0) > 1:
            yield Problem("products", 'is for the sensor side only. Remove it, or set side = "sensor".')
        else:
            yield from self._sizes.problems(self._signals)

    def fit(self, training: Training) -> None:
        given, healthy, inputs = self._sizes, training.records(HEALTHY), len(self.wiring.inputs)
        self.learned.clear()
        if self._inverse:
            self.learned["response"] = np.zeros((inputs, self._signals))
            if self._signals < inputs:
                warn(
                    f"{inputs} inputs can't be worked out from {self._signals} sensors, so it can't tell which failed."
                )
        if not healthy:
            if given.lags is None or given.window is None or given.lead is None:
                keys = "`lags`, `lead` and `window`" if self._inverse else "`lags` and `window`"
                raise BadInput(f"it has no healthy data to choose its settings from. Give it some, or set {keys}.")
            self._keep(given.least(self._signals), given.window)
            self.learned.update(deviation=np.ones(len(self._suspects)), warm_up=self._shape.span + given.window - 2)
            return
        refuse(unsettled(healthy))
        if self._inverse:
            forward = best_shape(Sizes(lead=0, products=0), inputs, healthy)[0]
            rows = gathered(((Rows(forward), record) for record in healthy), 6000)
            self.learned["response"] = Reference(*rows).fit()["gain"]
        shape = choose_shape(given, self._signals, healthy, self._rows)
        self._keep(shape, given.window or choose_window(shape, healthy))
        self._fit_reference(healthy)
        self._fit_shortfall(healthy)

    def _fit_reference(self, healthy: Sequence[Samples]) -> None:
        shape, window = self._shape, self.learned["window"]
        regressors, targets = gathered(
            ((self._rows(shape), record) for record in healthy), reference_rows(shape, window)
        )
        self.learned["reference"] = Reference(regressors, targets).fit()
        even = SlidingFit(shape.size, targets.shape[1], window).update(regressors, targets)[1]
        self.learned["deviation"] = deviation = healthy_deviation(even, targets)
        if np.isnan(deviation).all():
            raise BadInput(
                f"the healthy data has {len(targets)} usable samples, too few for {shape.size} regressors. "
                "Give it longer runs or more data, or lower `lags`."
            )
        for name in np.compress(np.isnan(deviation), self._suspects):
            warn(f"{quoted(name)} has too few healthy readings for {shape.size} regressors, so it gets no score.")
        # A slow sensor has no residual until it has given more readings than there are regressors.
        read = np.isfinite(np.concatenate([record.measured for record in healthy])).mean(axis=0)
        share = min(read.max() * shape.span, 1.0) if self._inverse else read[np.isfinite(deviation)].min()
        self.learned["warm_up"] = shape.span - 2 + max(window, math.ceil((shape.size + 1) / share))

    def _fit_shortfall(self, healthy: Sequence[Samples]) -> None:
        reference, errors = self.learned["reference"], []
        for record in healthy:
            batches = self._rows(self._shape).batches(record)
            missed = np.concatenate([targets - regressors @ reference["gain"] for regressors, targets in batches])
            errors.append(replace(record, measured=missed))
        fit = fit_shortfall(errors, self._shape.span)
        self.learned["shortfall"] = fit["gain"]
        reference["deviation"] = np.where(np.isnan(fit["deviation"]), reference["deviation"], fit["deviation"])

    def _rows(self, shape: Shape) -> Rows:
        return InverseRows(shape, len(self.wiring.inputs), self.learned["response"]) if self._inverse else Rows(shape)

    def describe_fit(self) -> Mapping[str, Any]:
        return {**super().describe_fit(), "lead": self._shape.lead}

    def warm_up(self) -> int:
        return int(self.learned["warm_up"])

    def reset(self) -> None:
        shape = self._shape
        self._stream = self._rows(shape)
        self._fit = SlidingFit(shape.size, len(self._suspects), self.learned["window"])
        if "shortfall" in self.learned:
            self._shortfall = Shortfall(self.learned["shortfall"], len(self.wiring.inputs))

    def update(self, samples: Samples) -> Evidence:
        names, reference, first = self._suspects, self.learned.get("reference"), 0
        residual, score, expected, fault, error = np.empty((5, len(samples), len(names)))
        for regressors, targets in self._stream.batches(samples):
            rows = slice(first, first := first + len(targets))
            residual[rows], score[rows] = self._fit.update(regressors, targets)
            if reference:
                expected[rows], error[rows] = predict(reference, regressors)
                fault[rows] = expected[rows] - targets if self._inverse else targets - expected[rows]
        estimate = {}
        if reference:
            error = np.sqrt(error**2 + self._shortfall.update(samples.command) ** 2)
            error[np.isnan(fault)] = np.nan
            estimate = {} if self._inverse else by_name(names, expected)
            estimate |= by_name(names, fault, ".fault") | by_name(names, error, ".fault_error")
        scores = by_name(names, np.abs(score) / self.learned["deviation"])
        return Evidence(scores, residual=by_name(names, residual), estimate=estimate)


def reference_rows(shape: Shape, window: int) -> int:
    """How many rows of reference data are worth their time."""
    return min(max(2 * 10**9 // shape.size**2, 4 * window), 20_000 + window)

"""The modes of a bank: as users give them, and as filters take them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from pydantic import Field

from cosim.arrays import Floats
from cosim.diagnosis.samples import Wiring
from cosim.errors import BadInput, Problem, nearest, quoted, warn
from cosim.statespace import Matrix, Rows, StateSpace, covariance
from diagnosers.linear.keys import NO_SENSOR, noise_problems
from diagnosers.signals_only import SignalsOnly

UNKNOWN = "unknown"
_CHANGES = ("gain", "bias", "stuck", "noise")


@dataclass(frozen=True)
class Model:
    """x⁺ = Ax + B[u; 1] + w, y = Cx + D[u; 1] + v, where w and v have the covariances Q and R.

    The last columns of B and D are constant terms, which hold a bias or an operating point.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    Q: Floats
    R: Floats

    @classmethod
    def of(cls, given: StateSpace, period: float, Q: Rows, R: Rows) -> Model:
        plain = given.discrete(period)
        B, D = (np.pad(each, ((0, 0), (0, 1))) for each in (plain.B, plain.D))
        return cls(plain.A, B, plain.C, D, covariance(Q, len(B)), covariance(R, len(D)))

    def changed(self, signal: str, wiring: Wiring, gain: float = 1.0, bias: float = 0.0, noise: float = 0.0) -> Model:
        """The model in which an input or a sensor carries `gain v + bias`, and noise of this deviation."""
        B, C, D, Q, R = (each.copy() for each in (self.B, self.C, self.D, self.Q, self.R))
        if signal in wiring.outputs:
            i = wiring.outputs.index(signal)
            C[i] *= gain
            D[i] *= gain
            D[i, -1] += bias
            R[i, i] += noise**2
        else:
            i = wiring.inputs.index(signal)
            for matrix, spread in (B, Q), (D, R):
                spread += noise**2 * np.outer(matrix[:, i], matrix[:, i])
                matrix[:, -1] += bias * matrix[:, i]
                matrix[:, i] *= gain
        return replace(self, B=B, C=C, D=D, Q=Q, R=R)


class BankMode(StateSpace):
    """One way in which the plant can behave. What a fault mode leaves out is as in the first mode, the healthy one.

    Changes of the healthy mode, such as an operating point in `bias`, hold in every mode, and a fault mode's follow.
    """

    A: Matrix | None = None  # type: ignore[assignment]
    """From state to next state. The healthy mode needs it."""
    continuous: bool | None = None  # type: ignore[assignment]
    """Whether A and B give the state's derivative. By default as in the healthy mode, and there false."""
    Q: Matrix | None = None
    """The covariance of the state noise of one step, where it differs from the bank's."""
    R: Matrix | None = None
    """The covariance of the sensor noise, where it differs from the bank's."""
    gain: dict[str, float] = Field(default_factory=dict)
    """Factors by input or sensor: `{ speed = 0 }` is a dead sensor, `{ voltage = 0.5 }` an actuator at half gain."""
    bias: dict[str, float] = Field(default_factory=dict)
    """Offsets by input or sensor, added after `gain`."""
    stuck: dict[str, float] = Field(default_factory=dict)
    """The values at which inputs or sensors stand. A stuck sensor is taken to keep its noise."""
    noise: dict[str, float] = Field(default_factory=dict)
    """Standard deviations of further noise, by input or sensor."""

    def completed(self, healthy: BankMode) -> BankMode:
        left_out = [key for key in (*StateSpace.model_fields, "Q", "R") if getattr(self, key) is None]
        return self.model_copy(update={key: getattr(healthy, key) for key in left_out})

    def problems(self, wiring: Wiring, states: int) -> Iterator[Problem]:
        if self.sizes[0] != states:
            mixed = f"has {self.sizes[0]} states, but the first mode has {states}. A bank mixes the states of its modes"
            yield Problem("A", f"{mixed}, so give them all the same states.")
            return
        yield from self.model_problems(wiring.period, len(wiring.inputs), len(wiring.outputs))
        yield from noise_problems(self.Q, self.R, states, wiring)
        signals = wiring.inputs + wiring.outputs
        for key in _CHANGES:
            for name, value in getattr(self, key).items():
                if name not in signals:
                    yield Problem((key, name), f"{quoted(name)} is not an input or a sensor. {nearest(name, signals)}")
                elif key == "noise" and value < 0:
                    yield Problem((key, name), "is a standard deviation, so it must be 0 or more.")
                elif key != "stuck" and name in self.stuck:
                    yield Problem((key, name), f"{quoted(name)} is stuck in this mode. Keep one of the two.")

    def applied_to(self, model: Model, wiring: Wiring) -> Model:
        """The model with this mode's changes."""
        for name in dict.fromkeys(name for key in _CHANGES for name in getattr(self, key)):
            gain = 0.0 if name in self.stuck else self.gain.get(name, 1.0)
            bias = self.stuck.get(name, self.bias.get(name, 0.0))
            model = model.changed(name, wiring, gain, bias, self.noise.get(name, 0.0))
        return model


def as_mode(given: Any) -> Any:
    """Lets any other `StateSpace`, such as a plant's mode, stand for a bank's."""
    if isinstance(given, StateSpace) and not isinstance(given, BankMode):
        if getattr(given, "G", None):
            raise BadInput("is bilinear, and a Kalman filter is linear. Give the matrices of a linear model.")
        whole = {key: matrix for key, matrix in asdict(given.as_given()).items() if matrix.size}
        return whole | {"continuous": given.continuous, "model_period": given.model_period}
    return given


def warn_of_twins(models: Mapping[str, Model]) -> None:
    """Such modes share their probability, so that neither comes to stand out."""
    for (first, one), (second, other) in combinations(models.items(), 2):
        if all(map(np.array_equal, astuple(one), astuple(other))):
            twins = f"the mode {quoted(second)} is the same as {quoted(first)}, so its fault may go unseen"
            warn(f"{twins}. Remove it, or give it a matrix or a change that differs.")


def mode_problems(modes: Mapping[str, BankMode], Q: Rows | None, R: Rows | None, wiring: Wiring) -> Iterator[Problem]:
    """What is wrong with the keys `modes`, `Q` and `R` of a bank."""
    if not wiring.outputs:
        yield NO_SENSOR
        return
    if len(modes) < 2:
        yield Problem("modes", "a bank needs the healthy mode and at least one other. Add a fault mode.")
        return
    first, healthy = next(iter(modes.items()))
    if healthy.A is None:
        yield Problem(("modes", first, "A"), "the first mode is the healthy model, and needs its matrices. Add them.")
        return
    if UNKNOWN in modes:
        yield Problem(("modes", UNKNOWN), "is the suspect for data that no mode explains. Give the mode another name.")
    for key, given in ("Q", Q), ("R", R):
        if given is None and getattr(healthy, key) is None:
            yield Problem(key, "this key is required with `modes`. Add the covariance, or one variance for all.")
    states = healthy.sizes[0]
    yield from noise_problems(Q, R, states, wiring)
    # A flaw of the healthy model is told once, and not for every mode that inherits it.
    if flaws := [problem.under("modes", first) for problem in healthy.problems(wiring, states)]:
        yield from flaws
        return
    for name, mode in list(modes.items())[1:]:
        yield from (problem.under("modes", name) for problem in mode.completed(healthy).problems(wiring, states))
        if mode.continuous not in (None, bool(healthy.continuous)) and (not mode.A or (healthy.B and not mode.B)):
            yield Problem(("modes", name, "continuous"), "differs from the first mode's, so give both A and B here.")


def resolve_modes(modes: Mapping[str, BankMode], Q: Rows | None, R: Rows | None, wiring: Wiring) -> dict[str, Model]:
    """The discrete model of each mode, for keys in which `mode_problems` finds nothing."""
    (first, healthy), models = next(iter(modes.items())), {}
    for name, mode in modes.items():
        whole = mode.completed(healthy)
        model = healthy.applied_to(Model.of(whole, wiring.period, whole.Q or Q or (), whole.R or R or ()), wiring)
        models[name] = model if name == first else mode.applied_to(model, wiring)
    return models


class OneModel(SignalsOnly, StateSpace):
    """A diagnoser that has the healthy model, with its noises."""

    Q: Matrix
    """The covariance of the state noise of one step, or one variance for every state."""
    R: Matrix
    """The covariance of the sensor noise, or one variance for every sensor."""

    def check(self) -> Iterator[Problem]:
        wiring = self.wiring
        if not wiring.outputs:
            yield NO_SENSOR
        else:
            yield from self.model_problems(wiring.period, len(wiring.inputs), len(wiring.outputs))
            yield from noise_problems(self.Q, self.R, len(self.A), wiring)

    @property
    def _model(self) -> Model:
        return Model.of(self, self.wiring.period, self.Q, self.R)

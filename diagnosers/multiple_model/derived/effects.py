"""What a fault on a signal does to the healthy model, where its kind and its numbers say so."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cosim import faults
from cosim.declare.numbers import Distribution
from cosim.diagnosis.samples import Wiring
from diagnosers.multiple_model.derived.stretches import Stretches
from diagnosers.multiple_model.modes import Model

_FROZEN = 0.01
"""The share of its noise variance that a stuck sensor's mode keeps. It has none, but a filter needs some."""
_DRIFT_SAMPLES = 100


@dataclass(frozen=True)
class Effect:
    """The signal carries `gain v + bias + unknown f`, and noise.

    The level f is a state that all modes share. Those that do not use it draw it anew from N(0, 1) at each sample, so
    it has that law when a fault begins. In those that do, it moves by `climb` a sample and wanders by `wander`.
    """

    gain: float = 1.0
    bias: float = 0.0
    noise: float = 0.0
    frozen: bool = False
    unknown: float = 0.0
    climb: float = 0.0
    wander: float = 0.0
    now_and_then: bool = False
    """Whether it holds at only some samples of the fault, so that the fault's runs can't confirm it."""

    def on(self, healthy: Model, signal: str, wiring: Wiring) -> Model:
        model = healthy.changed(signal, wiring, self.gain, self.bias, self.noise)
        sensor = signal in wiring.outputs
        i = (wiring.outputs if sensor else wiring.inputs).index(signal)
        if self.frozen and sensor:
            model.R[i, i] *= _FROZEN
        if not self.unknown:
            return model
        model = with_level(model)
        model.A[-1, -1], model.B[-1, -1] = 1.0, self.climb / self.unknown
        model.Q[-1, -1] = (self.wander / self.unknown) ** 2 + 1e-12
        if sensor:
            model.C[i, -1] = self.unknown
        else:
            model.A[:-1, -1], model.C[:, -1] = self.unknown * healthy.B[:, i], self.unknown * healthy.D[:, i]
        return model


def with_level(model: Model) -> Model:
    """The model with one more state, which nothing depends on."""
    Q = np.pad(model.Q, (0, 1))
    Q[-1, -1] = 1.0
    B, C = np.pad(model.B, ((0, 1), (0, 0))), np.pad(model.C, ((0, 0), (0, 1)))
    return replace(model, A=np.pad(model.A, (0, 1)), B=B, C=C, Q=Q)


def _moments(number: float | Distribution) -> tuple[float, float]:
    if not isinstance(number, Distribution):
        return number, 0.0
    draws = np.array([number.quantile((i + 0.5) / 100) for i in range(100)])
    return float(draws.mean()), float(draws.std()) if np.ptp(draws) else 0.0


def effect_of(fault: faults.Fault, wiring: Wiring, healthy: Stretches) -> Effect | None:
    """None for a fault that must be learnt from its runs."""
    signals, ramp = wiring.inputs + wiring.outputs, _moments(fault.ramp)[0] / wiring.period
    if fault.target not in signals:
        return None
    match fault:
        case faults.Spike():
            size, doubt = _moments(fault.size)
            return Effect(bias=size, unknown=doubt, now_and_then=True)
        case faults.Deadzone():
            return Effect(gain=0.0, now_and_then=True)
        case faults.Saturation():
            limits, doubts = np.transpose([_moments(each) for each in (fault.low, fault.high) if each is not None])
            doubt = math.hypot(limits.std(), doubts.max())
            return Effect(gain=0.0, bias=float(limits.mean()), unknown=doubt, frozen=True, now_and_then=True)
        case faults.Bias():
            size, doubt = _moments(fault.size)
            if ramp > 1:
                reach = math.hypot(size, doubt)
                return Effect(bias=size / 2, unknown=reach / 2, wander=reach / math.sqrt(ramp))
            return Effect(bias=size, unknown=doubt)
        case faults.Drift():
            climb, doubt = (each * wiring.period for each in _moments(fault.rate))
            doubt = math.hypot(doubt, climb) if ramp > 1 else doubt
            return Effect(unknown=math.hypot(climb, doubt), climb=climb, wander=doubt * math.sqrt(_DRIFT_SAMPLES))
        case faults.Gain():
            return Effect(gain=_moments(fault.factor)[0])
        case faults.Noise():
            return Effect(noise=math.hypot(*_moments(fault.size)))
        case faults.Stuck():
            seen = np.hstack([healthy.command, healthy.filled])[:, signals.index(fault.target)]
            level, doubt = (seen.mean(), seen.std()) if fault.value is None else _moments(fault.value)
            return Effect(gain=0.0, bias=float(level), unknown=float(doubt), frozen=True)
        case faults.Dropout() if fault.target in wiring.inputs:
            return Effect(gain=0.0)
    return None

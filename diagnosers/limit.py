"""Limit checking, the baseline that every other diagnoser has to beat."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cosim.declare.rules import order_problems
from cosim.diagnosis.samples import Evidence, Samples, Training
from cosim.errors import BadInput, Problem, nearest, quoted
from diagnosers.signals_only import SignalsOnly


class Limit(SignalsOnly):
    """Alarms when a signal leaves its band. Each signal is a suspect.

    With `low` or `high` the score is the distance outside them, in the signal's unit, and the threshold is 0. With
    neither, it is the distance from the healthy mean in healthy standard deviations, and the threshold is calibrated.
    """

    kind: ClassVar[str] = "limit"
    signal: str | None = None
    """The sensor or input to watch. By default every sensor that it subscribes to."""
    low: float | None = None
    """It alarms strictly below this."""
    high: float | None = None
    """It alarms strictly above this."""

    def check(self) -> Iterator[Problem]:
        offered = self.wiring.outputs + self.wiring.inputs
        if self.signal is not None and self.signal not in offered:
            yield Problem(
                "signal", f"{quoted(self.signal)} is not a sensor or an input. {nearest(self.signal, offered)}"
            )
        if not self._signals:
            yield Problem("signal", "there is no sensor to watch. Add one, or name an input.")
        yield from order_problems(self.low, self.high)

    @property
    def _signals(self) -> tuple[str, ...]:
        return self.wiring.outputs if self.signal is None else (self.signal,)

    def awaited(self) -> tuple[str, ...]:
        return tuple(name for name in self._signals if name in self.wiring.outputs)

    def natural_threshold(self) -> float | None:
        return None if self.low is None and self.high is None else 0.0

    def fit(self, training: Training) -> None:
        if self.natural_threshold() is not None:
            return
        for name in self._signals:
            healthy = np.concatenate([record[name] for record in training.healthy])
            if np.isnan(healthy).all():
                raise BadInput(f"{quoted(name)} is absent from all the healthy data. Give `low` or `high`.")
            mean = float(np.nanmean(healthy))
            self.learned[name] = [mean, max(float(np.nanstd(healthy)), 1e-9 * abs(mean)) or 1e-9]

    def reset(self) -> None:
        self._low = -np.inf if self.low is None else self.low
        self._high = np.inf if self.high is None else self.high

    def update(self, samples: Samples) -> Evidence:
        if self.learned:
            residual = {name: (samples[name] - mean) / deviation for name, (mean, deviation) in self.learned.items()}
            return Evidence({name: np.abs(each) for name, each in residual.items()}, residual=residual)
        return Evidence({n: np.maximum(self._low - samples[n], samples[n] - self._high) for n in self._signals})

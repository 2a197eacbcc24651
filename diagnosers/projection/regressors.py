"""What a projection fits, and on what: rows of regressors and targets, made from a stream of samples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.arrays import Floats
from cosim.diagnosis.samples import Samples, hold_commands

_CHUNK = 2**16
"""Numbers in a batch of rows: few enough to stay in the cache, however long the block is."""


@dataclass(frozen=True)
class Shape:
    """The regressors of sample k: `signals` from k − lags to k + lead, oldest first, and then their products."""

    signals: int
    lags: int
    lead: int = 0
    products: int = 0

    @property
    def span(self) -> int:
        return self.lags + self.lead + 1

    @property
    def linear(self) -> int:
        return self.signals * self.span

    @property
    def size(self) -> int:
        """A product takes one signal or none from each of its samples, and at least two in all."""
        return self.linear + int((self.signals + 1) ** self.products) - 1 - self.signals * self.products

    def rows(self, signals: Floats) -> Floats:
        """A row for each run of `span` samples. The products are in order of their oldest sample, newest first."""
        count, m = len(signals) - self.span + 1, self.signals
        signals = np.ascontiguousarray(signals)
        lagged: Floats = np.ndarray((count, self.linear), float, signals, 0, (8 * m, 8))
        if self.products < 2:
            return lagged.copy()
        parts, terms = [lagged], signals[self.lags - 1 :][:count]
        for lag in range(2, self.products + 1):
            oldest = signals[self.lags - lag :][:count]
            parts.append((oldest[:, :, None] * terms[:, None, :]).reshape(count, -1))
            if lag < self.products:
                terms = np.hstack([terms, oldest, parts[-1]])
        return np.hstack(parts)

    def columns_in(self, wider: Shape) -> list[int]:
        """Where these regressors stand among those of a shape that holds them all: products, then newest to oldest."""
        first = (wider.lags - self.lags) * self.signals
        products = range(wider.linear, wider.linear + self.size - self.linear)
        return [*products, *reversed(range(first, first + self.linear))]


class Delay:
    """Puts before each block the samples that came before it, and `blank` before the first."""

    def __init__(self, samples: int, signals: int, blank: float) -> None:
        self._kept = np.full((samples, signals), blank)

    def extended(self, block: Floats) -> Floats:
        whole = np.concatenate([self._kept, block])
        self._kept = whole[len(block) :]
        return whole


class Rows:
    """The sensor side: readings as targets, on the commands. A row that can't be used has NaN targets."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._seen = shape, 0
        self._past = Delay(shape.span - 1, shape.signals, 0.0)

    def batches(self, samples: Samples) -> Iterator[tuple[Floats, Floats]]:
        """Regressors and targets, a row for each sample."""
        step = max(_CHUNK // self._shape.size, 32)
        for first in range(0, len(samples) or 1, step):
            signals, targets = self._sides(
                samples.command[first : first + step], samples.measured[first : first + step]
            )
            targets = np.where(np.isfinite(targets), targets, np.nan)
            targets[: max(self._shape.span - 1 - self._seen, 0)] = np.nan
            self._seen += len(targets)
            yield self._shape.rows(self._past.extended(signals)), targets

    def _sides(self, command: Floats, measured: Floats) -> tuple[Floats, Floats]:
        return command, measured


class InverseRows(Rows):
    """The actuator side: the commands of `lead` samples ago as targets, on the readings.

    One lost reading would spoil `span` rows, so it is filled in: with the healthy `response` to the commands, plus the
    amount by which the sensor's last reading stood off it. A row with no reading at all is not used.
    """

    def __init__(self, shape: Shape, inputs: int, response: Floats) -> None:
        super().__init__(shape)
        self._response, self._forward = response, Shape(inputs, len(response) // inputs - 1)
        self._commands = Delay(self._forward.lags, inputs, 0.0)
        self._targets = Delay(shape.lead, inputs, np.nan)
        self._offset, self._last_read = np.zeros(shape.signals), -1

    def _sides(self, command: Floats, measured: Floats) -> tuple[Floats, Floats]:
        targets = self._targets.extended(command)[: len(command)]
        if not len(command):
            return measured, targets
        present = np.isfinite(measured)
        expected = self._forward.rows(self._commands.extended(command)) @ self._response
        offsets = hold_commands(np.where(present, measured - expected, np.nan), self._offset)
        now = np.arange(self._seen, self._seen + len(command))
        last_read = np.maximum.accumulate(np.where(present.any(axis=1), now, self._last_read))
        self._offset, self._last_read = offsets[-1], int(last_read[-1])
        targets = np.where((now - last_read < self._shape.span)[:, None], targets, np.nan)
        return np.where(present, measured, expected + offsets), targets


def gathered(streams: Iterable[tuple[Rows, Samples]], most: int) -> tuple[Floats, Floats]:
    """The usable rows of several records, up to about `most` values of each target."""
    regressors, targets, counts = [], [], np.zeros(1)
    for batch, values in (each for rows, record in streams for each in rows.batches(record)):
        present = ~np.isnan(values)
        usable = (present & (counts < most)).any(axis=1)
        regressors.append(batch[usable])
        targets.append(values[usable])
        counts = counts + present[usable].sum(axis=0)
        if counts.min() >= most:
            break
    return np.concatenate(regressors), np.concatenate(targets)


def by_name(names: Sequence[str], table: Floats, suffix: str = "") -> dict[str, Floats]:
    return {name + suffix: table[:, j] for j, name in enumerate(names)}


def group_name(names: Sequence[str]) -> str:
    """The name of suspects or modes that can't be told apart."""
    return " or ".join(names)

"""Training records, laid end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.arrays import Flags, Floats, Ints
from cosim.diagnosis.samples import Record


@dataclass(frozen=True)
class Stretches:
    command: Floats
    measured: Floats
    age: Ints
    """Each row's place in its record."""
    held_out: Flags
    """The rows that judge a model and never shape it: every fourth record or, of fewer, the last quarter of each."""

    @classmethod
    def of(cls, records: Sequence[Record]) -> Stretches:
        measured = np.concatenate([record.measured for record in records])
        held_out = [
            np.full(len(each), i % 4 == 3) if len(records) >= 4 else np.arange(len(each)) >= 0.75 * len(each)
            for i, each in enumerate(records)
        ]
        return cls(
            np.concatenate([record.command for record in records]),
            np.where(np.isfinite(measured), measured, np.nan),
            np.concatenate([np.arange(len(record)) for record in records]),
            np.concatenate(held_out),
        )

    @cached_property
    def fitting(self) -> Stretches:
        return self._only(~self.held_out, 0)

    def after(self, samples: int) -> Stretches:
        """Without the first samples of each record."""
        return self._only(self.age >= samples, samples)

    def span(self, first: int, last: int) -> Stretches:
        """Only these rows of each record."""
        return self._only((self.age >= first) & (self.age < last), first)

    def _only(self, rows: Flags, skipped: int) -> Stretches:
        return Stretches(self.command[rows], self.measured[rows], self.age[rows] - skipped, self.held_out[rows])

    @cached_property
    def drive(self) -> Floats:
        """The commands, and the 1 that multiplies a model's constant terms."""
        return np.column_stack([self.command, np.ones(len(self.age))])

    @cached_property
    def filled(self) -> Floats:
        """The readings, with the absent ones interpolated."""
        filled, rows = self.measured.copy(), np.arange(len(self.age))
        for column in filled.T:
            present = ~np.isnan(column)
            column[:] = np.interp(rows, rows[present], column[present]) if present.any() else 0.0
        return filled


def spread(table: Floats) -> Floats:
    """The standard deviation of each column, and a small stand-in for that of a constant one."""
    deviation = np.maximum(table.std(axis=0), 1e-7 * np.abs(table.mean(axis=0)))
    return np.where(deviation > 0, deviation, 1e-6)


def solve_normal(gram: Floats, cross: Floats) -> Floats:
    """Least squares from its sums. Directions that the data does not excite get no weight."""
    scale = np.where(np.diag(gram) > 0, np.sqrt(np.abs(np.diag(gram))), np.inf)
    inverse = np.linalg.pinv(gram / np.outer(scale, scale), rcond=1e-13, hermitian=True)
    solution: Floats = inverse @ (cross / scale[:, None]) / scale[:, None]
    return solution


def regress(regressors: Floats, targets: Floats) -> Floats:
    return solve_normal(regressors.T @ regressors, regressors.T @ targets)

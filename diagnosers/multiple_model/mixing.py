"""The step of the banks that run one filter a mode, and the simplest of them, whose filters never mix."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from cosim.arrays import Floats
from cosim.errors import Problem, quoted
from diagnosers.multiple_model.bank import Bank
from diagnosers.multiple_model.filtering import merge, step, take_sample
from diagnosers.multiple_model.weights import arrive, average, normalise, report
from diagnosers.multiple_model.workspace import Sizes, Space, part, whole


@part
def filter_modes(sizes: Sizes, s: Space, interacting: bool) -> None:
    """Steps each mode that has a chance, as `arrive` gave it, and leaves its log-weight in `log_probability`."""
    modes = len(s.probability)
    for j in range(modes):
        s.log_probability[j] = s.log_share[j]
        if s.log_share[j] > -math.inf:
            s.switched = 1 - s.origin[j, j]
            s.log_probability[j] += step(sizes, s, j, modes + j * interacting, j, s.chance[j])


@part
def advance(sizes: Sizes, s: Space, interacting: bool) -> None:
    """One sample. The first slots hold the modes' estimates, and the next ones those that their filters start from."""
    modes = len(s.probability)
    for j in range(modes):
        s.chance[j], s.log_share[j] = arrive(sizes, s, j)
        if s.log_share[j] > -math.inf if interacting else j == 0:
            for i in range(modes):
                s.share[i] = s.origin[j, i] if interacting else s.probability[i]
            merge(sizes, s, 0, modes + j)
    filter_modes(sizes, s, interacting)
    normalise(sizes, s.log_probability, s.probability, 0, modes)
    average(sizes, s, s.probability, modes)


@whole
def run_mixing(sizes: Sizes, space: Space, command: Floats, measured: Floats, out: Floats, interacting: bool) -> None:
    s = space[0]
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        advance(sizes, s, interacting)
        report(sizes, s, out, k)


class StaticBank(Bank):
    """Which one mode has held since the first sample. The filters never mix, so it is slow to follow a change.

    The score of a fault mode is its log-odds. Without `initial`, all modes start alike.
    """

    kind: ClassVar[str] = "static_bank"

    def _named_problems(self) -> Iterator[Problem]:
        yield from super()._named_problems()
        for name in self._names if self.initial else ():
            if not (self.initial or {}).get(name):
                yield Problem("initial", f"gives {quoted(name)} no weight, which it could never gain. Give it some.")

    def _transition(self) -> Floats:
        return np.eye(len(self._names))

    def _initial(self) -> Floats:
        return super()._initial() if self.initial else np.full(len(self._names), 1 / len(self._names))

    def _run(self, command: Floats, measured: Floats, out: Floats) -> None:
        run_mixing(self._sizes, self._space, command, measured, out, True)

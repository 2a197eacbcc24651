"""The banks that try every mode on every estimate that they keep."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field

from cosim.arrays import Floats
from cosim.errors import Problem
from diagnosers.multiple_model.filtering import copy, merge, step, take_sample
from diagnosers.multiple_model.switching import SwitchingBank
from diagnosers.multiple_model.weights import average, normalise, report
from diagnosers.multiple_model.workspace import Sizes, Space, part, whole


@part
def _extend(sizes: Sizes, s: Space, source: int, log_weight: float, chance: float, mode: int, slot: int) -> None:
    """Continues a history with a mode that has this chance of following it."""
    s.log_share[slot] = -math.inf
    if chance > 0 and log_weight > -math.inf:
        s.log_share[slot] = log_weight + math.log(chance) + step(sizes, s, mode, source, slot, 1.0)


@whole
def _run_pairs(sizes: Sizes, space: Space, command: Floats, measured: Floats, out: Floats) -> None:
    s = space[0]
    modes = len(s.probability)
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        for j in range(modes):
            for i in range(modes):
                s.switched = i != j
                _extend(sizes, s, i, s.log_probability[i], s.transition[i, j], j, modes * (j + 1) + i)
        for j in range(modes):
            first = modes * (j + 1)
            s.log_probability[j] = normalise(sizes, s.log_share, s.share, first, first + modes)
            merge(sizes, s, first, j)
        normalise(sizes, s.log_probability, s.probability, 0, modes)
        average(sizes, s, s.probability, modes)
        report(sizes, s, out, k)


class Gpb2(SwitchingBank):
    """Second-order generalised pseudo-Bayes: a filter for each pair of last and present mode, merged by present mode.

    The score of a fault mode is its log-odds.
    """

    kind: ClassVar[str] = "gpb2"

    def _slots(self, modes: int) -> int:
        return modes * (modes + 1)

    def _run(self, command: Floats, measured: Floats, out: Floats) -> None:
        _run_pairs(self._sizes, self._space, command, measured, out)


@part
def _gather(sizes: Sizes, s: Space, kept: int) -> None:
    """The probabilities of the modes and the mean state, from the continuations that follow the kept slots."""
    modes = len(s.probability)
    for j in range(modes):
        s.log_probability[j] = normalise(sizes, s.log_share, s.share, kept * (j + 1), kept * (j + 2))
    normalise(sizes, s.log_probability, s.probability, 0, modes)
    for slot in range(len(s.share)):
        if slot < kept:
            s.share[slot] = 0.0
        else:
            s.share[slot] *= s.probability[slot // kept - 1]
            s.log_share[slot] += s.log_probability[slot // kept - 1]
    average(sizes, s, s.share, len(s.share))


@part
def _prune(sizes: Sizes, s: Space, kept: int) -> None:
    modes = len(s.probability)
    for slot in range(kept):
        first, last = (kept * (slot + 1), kept * (slot + 2)) if slot < modes else (kept, len(s.share))
        best = first
        for other in range(first + 1, last):
            if s.log_share[other] > s.log_share[best]:
                best = other
        copy(sizes, s, best, slot)
        s.last_mode[slot], s.log_share[slot] = best // kept - 1, s.log_share[best]
        s.log_share[best] = -math.inf


@whole
def _run_best(sizes: Sizes, space: Space, command: Floats, measured: Floats, out: Floats) -> None:
    s = space[0]
    modes = len(s.probability)
    kept = len(s.share) // (modes + 1)
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        for j in range(modes):
            for i in range(kept):
                s.switched = s.last_mode[i] != j
                _extend(sizes, s, i, s.log_share[i], s.transition[int(s.last_mode[i]), j], j, kept * (j + 1) + i)
        _gather(sizes, s, kept)
        report(sizes, s, out, k)
        _prune(sizes, s, kept)


class BestHistories(SwitchingBank):
    """Continues each kept history of modes with every mode, and keeps the most probable. It never merges estimates.

    The best history that ends in each mode is always kept, so that variants of the distant past can't crowd out a new
    fault. The score of a fault mode is its log-odds, before pruning.
    """

    kind: ClassVar[str] = "best_histories"
    histories: int | None = Field(default=None, ge=2, le=1000)
    """How many it keeps. By default four for each mode."""

    def _named_problems(self) -> Iterator[Problem]:
        yield from super()._named_problems()
        if self.histories is not None and self.histories < len(self._names):
            yield Problem("histories", f"must be at least the number of modes, {len(self._names)}.")

    def _slots(self, modes: int) -> int:
        return (self.histories or 4 * modes) * (modes + 1)

    def _prepare(self, space: Space) -> None:
        modes = len(self._names)
        space["log_share"] = -np.inf
        space["log_share"][0, :modes], space["last_mode"][0, :modes] = space["log_probability"][0], range(modes)

    def _run(self, command: Floats, measured: Floats, out: Floats) -> None:
        _run_best(self._sizes, self._space, command, measured, out)

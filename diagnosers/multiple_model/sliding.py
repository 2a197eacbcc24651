"""A bank that runs only the few modes around the most probable one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import Field

from cosim.arrays import Floats, Ints
from cosim.errors import Problem, quoted
from diagnosers.multiple_model.filtering import take_sample
from diagnosers.multiple_model.mixing import advance
from diagnosers.multiple_model.switching import SwitchingBank
from diagnosers.multiple_model.weights import normalise, report
from diagnosers.multiple_model.workspace import Sizes, Space, part, whole


@part
def _slide(sizes: Sizes, s: Space, chains: Floats, first: Ints) -> None:
    """Moves the set one mode towards the most probable. The mode that joins has no weight until the chain gives it."""
    modes, best = len(s.probability), 0
    width = modes + 1 - len(chains)
    for j in range(modes):
        if s.probability[j] > s.probability[best]:
            best = j
    centre = first[0] + width // 2
    moved = min(max(first[0] + (best > centre) - (best < centre), 0), len(chains) - 1)
    if moved != first[0]:
        s.log_probability[first[0] if moved > first[0] else moved + width] = -math.inf
        normalise(sizes, s.log_probability, s.probability, 0, modes)
        first[0] = moved
        for i in range(modes):
            for j in range(modes):
                s.transition[i, j] = chains[moved, i, j]


@whole
def _run_sliding(
    sizes: Sizes, space: Space, command: Floats, measured: Floats, out: Floats, chains: Floats, first: Ints
) -> None:
    s = space[0]
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        advance(sizes, s, True)
        report(sizes, s, out, k)
        _slide(sizes, s, chains, first)


class SlidingSet(SwitchingBank):
    """An IMM over a few neighbouring modes, which slides along the list to keep the most probable in its middle.

    List the modes so that neighbours are alike. A mode outside the set has probability 0. The score of a fault mode is
    its log-odds.
    """

    kind: ClassVar[str] = "sliding_set"
    width: int = Field(default=3, ge=3)
    """How many modes run at a time: an odd number."""

    def check(self) -> Iterator[Problem]:
        yield from (problems := list(super().check()))
        if self.width % 2 == 0:
            yield Problem("width", "must be odd, so that the set has a middle.")
        if not self.modes:
            yield Problem("modes", "a sliding set needs its modes in order, and derived ones have none. List them.")
        elif not problems:
            for j in np.flatnonzero(np.diag(self._transition(), 1) == 0):
                step = f"from {quoted(self._names[j])} to its neighbour {quoted(self._names[j + 1])}"
                yield Problem("transition", f"has no chance of going {step}, so the set could not slide. Give it one.")

    @cached_property
    def _chains(self) -> Floats:
        """The transition matrix within each position of the set."""
        transition, modes = self._transition(), len(self._names)
        width = min(self.width, modes)
        chains = np.zeros((modes + 1 - width, modes, modes))
        for first, chain in enumerate(chains):
            inside = slice(first, first + width)
            block = transition[inside, inside]
            block = block + np.diag(block.sum(axis=1) == 0)
            chain[inside, inside] = block / block.sum(axis=1, keepdims=True)
        return chains

    @cached_property
    def _first_position(self) -> int:
        return int(np.clip(super()._initial().argmax() - self.width // 2, 0, max(len(self._names) - self.width, 0)))

    def _initial(self) -> Floats:
        place = np.arange(len(self._names)) - self._first_position
        inside: Floats = super()._initial() * ((place >= 0) & (place < self.width))
        return inside / float(inside.sum())

    def _prepare(self, space: Space) -> None:
        space["transition"] = self._chains[self._first_position]

    def reset(self) -> None:
        super().reset()
        self._first = np.array([self._first_position], np.int64)

    def _run(self, command: Floats, measured: Floats, out: Floats) -> None:
        _run_sliding(self._sizes, self._space, command, measured, out, self._chains, self._first)

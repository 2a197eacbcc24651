"""The two-level bank of Hocine 2006, chapter 6."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PlainValidator, WithJsonSchema

from cosim.arrays import Floats, Ints
from cosim.declare.spec import shown
from cosim.errors import BadInput, Problem, quoted
from diagnosers.multiple_model.filtering import merge, step, take_sample
from diagnosers.multiple_model.grouping import group_chains, propose_groups
from diagnosers.multiple_model.mixing import filter_modes
from diagnosers.multiple_model.switching import SwitchingBank
from diagnosers.multiple_model.weights import arrive, average, normalise, report
from diagnosers.multiple_model.workspace import Sizes, Space, part, whole

# The rows of the memory: the log-probability of each mode within its group, and of each group, and room to work in.
_WITHIN, _GROUP, _NEXT, _CHANCE = range(4)


@part
def _blend(sizes: Sizes, matrices: Floats, shares: Floats) -> None:
    """Makes the spare last matrix the weighted mean of the others."""
    spare = len(matrices) - 1
    for a in range(matrices.shape[1]):
        for b in range(matrices.shape[2]):
            total = 0.0
            for j in range(spare):
                total += shares[j] * matrices[j, a, b]
            matrices[spare, a, b] = total


@part
def _weigh_group(sizes: Sizes, s: Space, g: int, group: Ints, log_between: Floats, memory: Floats) -> None:
    """A group's likelihood is that of one filter, on the mean of its models (6.22 and 6.23)."""
    modes, count = len(s.probability), len(log_between)
    for j in range(modes):
        s.log_share[j] = s.log_probability[j] if group[j] == g else -math.inf
    normalise(sizes, s.log_share, s.share, 0, modes)
    for j in range(modes):
        if group[j] == g:
            memory[_WITHIN, j] = s.log_share[j]
    shares = s.share[:]
    for matrices in (s.A[:], s.B[:], s.C[:], s.D[:], s.Q[:], s.R[:]):
        _blend(sizes, matrices, shares)
    best_fit = s.best_fit  # a blend of modes is no mode, so it does not count against `unknown`
    likelihood = step(sizes, s, modes, modes, modes + 1, 1.0)
    s.best_fit = best_fit
    for h in range(count):
        s.log_share[h] = memory[_GROUP, h] + log_between[h, g]
    memory[_NEXT, g] = likelihood + normalise(sizes, s.log_share, s.share, 0, count)


@whole
def _run_grouped(
    sizes: Sizes,
    space: Space,
    command: Floats,
    measured: Floats,
    out: Floats,
    group: Ints,
    log_between: Floats,
    memory: Floats,
    certainty: float,
) -> None:
    s = space[0]
    modes, count = len(s.probability), len(log_between)
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        for j in range(modes):
            s.log_probability[j], s.probability[j] = memory[_WITHIN, j], math.exp(memory[_WITHIN, j])
        for j in range(modes):
            s.chance[j], s.log_share[j] = arrive(sizes, s, j)
        filter_modes(sizes, s, False)
        for g in range(count):
            _weigh_group(sizes, s, g, group, log_between, memory)
        normalise(sizes, memory[_NEXT], memory[_CHANCE], 0, count)
        leader = 0
        for g in range(count):
            memory[_GROUP, g] = memory[_NEXT, g]
            out[len(out) - count + g, k] = memory[_CHANCE, g]
            leader = g if memory[_GROUP, g] > memory[_GROUP, leader] else leader
        for j in range(modes):
            s.log_probability[j] = memory[_GROUP, group[j]] + memory[_WITHIN, j]
            s.share[j] = s.probability[j] = math.exp(s.log_probability[j])
        merge(sizes, s, 0, modes)
        average(sizes, s, s.probability, modes)
        if memory[_CHANCE, leader] > certainty:
            for j in range(modes):
                s.log_probability[j] = memory[_WITHIN, j] if group[j] == leader else -math.inf
                s.probability[j] = math.exp(s.log_probability[j])
        report(sizes, s, out, k)


def _groups(given: Any) -> int | tuple[tuple[str, ...], ...]:
    if isinstance(given, int) and not isinstance(given, bool) and given >= 1:
        return given
    if isinstance(given, list | tuple) and all(
        isinstance(each, list | tuple) and each and all(isinstance(name, str) for name in each) for each in given
    ):
        return tuple(map(tuple, given))
    raise BadInput(f'must be a count, or lists of modes such as [["healthy"], ["a", "b"]], not {shown(given)}.')


_LISTS = {"type": "array", "items": {"type": "array", "items": {"type": "string"}}}
_SCHEMA = WithJsonSchema({"anyOf": [{"type": "integer"}, _LISTS]})


class GroupedBank(SwitchingBank):
    """A GPB1 within each group of modes, under a GPB1 over the groups.

    The score of a fault mode is its log-odds after `choice`. The estimates `group1`, `group2`, … are the probabilities
    of the groups.
    """

    kind: ClassVar[str] = "grouped_bank"
    groups: Annotated[int | tuple[tuple[str, ...], ...], PlainValidator(_groups), _SCHEMA] = 2
    """Lists that hold each mode once. Or how many groups to propose, each of modes whose step responses are close."""
    choice: Literal["direct", "hierarchical", "mixed"] = "direct"
    """`direct` multiplies the probability of a group by that of a mode within it. `hierarchical` takes the likeliest
    group as certain. `mixed` does so only while its probability is above `certainty`."""
    certainty: float | None = Field(default=None, ge=0, le=1)
    """For `mixed`. By default 0.8."""

    def _named_problems(self) -> Iterator[Problem]:
        yield from (problems := [*super()._named_problems(), *self._group_problems()])
        if not problems:
            for name in self._unreached(self._initial_within(), group_chains(self._transition(), self._group)[1]):
                yield Problem(
                    "groups", f"within its group, nothing leads to {quoted(name)}. Group the modes otherwise."
                )

    def _group_problems(self) -> Iterator[Problem]:
        if self.certainty is not None and self.choice != "mixed":
            yield Problem("certainty", 'means nothing without choice = "mixed". Add that, or remove this key.')
        if isinstance(self.groups, int):
            if self.groups > len(self._names):
                yield Problem("groups", f"can't be more than the number of modes, {len(self._names)}.")
            return
        listed = [name for each in self.groups for name in each]
        yield from self._stranger_problems("groups", listed)
        for name in self._names:
            if listed.count(name) != 1:
                yield Problem("groups", f"holds {quoted(name)} {listed.count(name)} times. List each mode once.")

    @cached_property
    def _group(self) -> Ints:
        if isinstance(self.groups, int):
            return propose_groups(self._models, self.groups)
        place = {name: g for g, each in enumerate(self.groups) for name in each}
        return np.array([place[name] for name in self._names], np.int64)

    def describe_fit(self) -> Mapping[str, Any]:
        names = np.array(self._names, object)
        groups = [names[self._group == g].tolist() for g in range(self._group.max() + 1)]
        return {**super().describe_fit(), "groups": groups}

    def _extra_estimates(self) -> list[str]:
        return [f"group{g + 1}" for g in range(self._group.max() + 1)]

    def _initial_within(self) -> Floats:
        group, initial = self._group, self._initial()
        weights = np.where(np.bincount(group, initial)[group] > 0, initial, 1.0)
        return np.asarray(weights / np.bincount(group, weights)[group], float)

    def _prepare(self, space: Space) -> None:
        group = self._group
        between, space["transition"] = group_chains(self._transition(), group)
        totals = np.bincount(group, self._initial())
        self._first_memory = np.zeros((4, len(group)))
        with np.errstate(divide="ignore"):
            self._log_between = np.log(between)
            self._first_memory[_WITHIN] = np.log(self._initial_within())
            self._first_memory[_GROUP, : len(totals)] = np.log(totals)
        space["least_noise"][0, -1] = space["least_noise"][0, :-1].min(axis=0)

    def reset(self) -> None:
        super().reset()
        self._memory = self._first_memory.copy()

    def _run(self, command: Floats, measured: Floats, out: Floats) -> None:
        mixed = 0.8 if self.certainty is None else self.certainty
        certainty = {"direct": math.inf, "hierarchical": 0.0, "mixed": mixed}[self.choice]
        own = self._group, self._log_between, self._memory, certainty
        _run_grouped(self._sizes, self._space, command, measured, out, *own)

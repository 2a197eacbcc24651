"""What all runs of a scenario share, and what each draws for itself."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from cosim.clock import SECOND, Clock, RegularClock, StampedClock
from cosim.condition import Condition
from cosim.declare.numbers import Distribution
from cosim.declare.tree import column_name, leaves, substitute
from cosim.errors import Key
from cosim.faults import Fault
from cosim.plant import MODE, Layout, Log, Plant
from cosim.reaction import Reaction
from cosim.sensor import Sensor
from cosim.sources.signals import Source
from cosim.streams import share

Node = TypeVar("Node")
_SCRIPT_READS = 256
"""Up to so many of the plant's variables are read on the chance that a script asks for them."""


@dataclass(frozen=True)
class Parts:
    """The tables of a scenario whose numbers can be drawn."""

    plant: Plant
    inputs: dict[str, Source]
    sensors: dict[str, Sensor]
    faults: dict[str, Fault]
    hazards: dict[str, Condition]
    reactions: dict[str, Reaction]


@dataclass
class Rig:
    """A scenario's parts around one plant or log, with every name resolved."""

    parts: Parts
    layout: Layout
    period: float
    duration: float
    scripts: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    log: Log | None = None
    """The samples to replay, where the plant is a recording."""

    @cached_property
    def clock(self) -> Clock:
        if self.log is None:
            return RegularClock(self.period, self.duration)
        return StampedClock(self.log.stamps, self.period)

    @property
    def training(self) -> list[list[float]]:
        """From when to when, in seconds, the log that is scored served to train or calibrate."""
        return [[self.clock.tick(each) / SECOND for each in span] for span in (self.log.unscored if self.log else ())]

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.layout.inputs)

    @cached_property
    def sensors(self) -> tuple[str, ...]:
        return sensor_names(self.layout, self.parts.sensors)

    @cached_property
    def reads(self) -> tuple[str, ...]:
        """The columns of the true values: the sensors, then what conditions read, then what is read just in case."""
        layout = self.layout
        spare = [*layout.states, *([MODE] if layout.modes else [])]
        if self.scripts:
            spare += list(layout.readable)[:_SCRIPT_READS]
        return tuple(dict.fromkeys([*self.vital, *spare]))

    @cached_property
    def vital(self) -> tuple[str, ...]:
        """The true values that results depend on."""
        parts = self.parts
        waiting: list[Fault | Reaction] = [*parts.faults.values(), *parts.reactions.values()]
        conditions = [*parts.hazards.values(), *(each.when for each in waiting if each.when is not None)]
        signals = (each.signal for each in conditions if self.listed(each.signal) not in self.layout.inputs)
        return tuple(dict.fromkeys([*self.sensors, *signals]))

    def listed(self, name: str) -> str:
        """The name that the layout lists an input, a parameter or a connection under."""
        return self.layout.aliases.get(name, name)

    @cached_property
    def numbers(self) -> dict[str, tuple[Key, float | Distribution]]:
        """Each number that a run can be given, by its dotted name."""
        found = leaves(vars(self.parts))
        return {column_name(key): (key, value) for key, value in found if isinstance(value, float | Distribution)}

    @cached_property
    def distributions(self) -> dict[str, Distribution]:
        return {name: value for name, (_, value) in self.numbers.items() if isinstance(value, Distribution)}

    def draw(self, faults: tuple[str, ...], seed: int, given: Mapping[str, float]) -> tuple[Parts, dict[str, float]]:
        """The parts of a run that has these faults, with the values that were drawn for it or `given`."""
        tree: dict[str, Any] = vars(self.parts) | {"faults": {name: self.parts.faults[name] for name in faults}}
        values = {}
        for name in self.distributions | dict(given):
            key = self.numbers[name][0]
            if key[0] != "faults" or key[1] in faults:
                value = given[name] if name in given else self.distributions[name].quantile(share(seed, name))
                values[name] = float(value)
                tree = substitute(tree, key, values[name])
        return Parts(**tree), values


def sensor_names(layout: Layout, sensors: Mapping[str, Sensor]) -> tuple[str, ...]:
    """In the plant's order. With none listed, every output is read."""
    return tuple(name for name in layout.readable if name in sensors) if sensors else tuple(layout.outputs)


def drawn(node: Node, seed: int, name: str) -> Node:
    """A declaration that a script made, with its distributions drawn."""
    for key, distribution in list(_distributions(node)):
        node = substitute(node, key, distribution.quantile(share(seed, column_name((name, *key)))))
    return node


def _distributions(node: object) -> Iterator[tuple[Key, Distribution]]:
    return ((key, value) for key, value in leaves(node) if isinstance(value, Distribution))

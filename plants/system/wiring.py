"""How a system's parts are joined: the connections, their checks, and the order in which the parts step."""

from __future__ import annotations

import graphlib
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import model_validator

from cosim.declare.spec import Spec
from cosim.errors import BadInput, Problem, nearest, quoted, refuse
from cosim.plant import MODE, Layout, Variable


class Connection(Spec):
    """Gives an input `factor · source + offset`. A name alone stands for a connection with that source."""

    positional: ClassVar[str] = "source"
    source: str
    """A variable of a part, as `part.name`, or one of the system's `inputs`."""
    factor: float | None = None
    """By default 1. Giving it also says that the two ends may have different units."""
    offset: float = 0.0
    """Added after the factor."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"source": given} if isinstance(given, str) else given


@dataclass(frozen=True)
class Port:
    part: str
    name: str
    """Within the part."""


def _plain(unit: str) -> str:
    """One spelling for N·m, N*m and N m, and for m/s^2 and m/s²."""
    return re.sub(r"[·*\s]+", ".", re.sub(r"\^|\*\*", "", unit.strip())).translate(str.maketrans("²³", "23"))


def _ahead_of(connection: Connection, driven: Variable) -> Variable:
    """An input of the system, whose start value leaves the input that it drives at its own."""
    start = (driven.start - connection.offset) / (connection.factor or 1.0)
    return Variable(driven.unit if connection.factor is None else "", start)


class Wiring:
    """Raises `BadInput` with every connection that is wrong."""

    def __init__(
        self, layouts: Mapping[str, Layout], own_inputs: tuple[str, ...], connections: Mapping[str, Connection]
    ) -> None:
        self.layouts, self.own_inputs = layouts, own_inputs
        self.inputs, self.readable, self.parameters, self.modes = (
            {f"{part}.{name}": Port(part, name) for part, each in layouts.items() for name in getattr(each, group)}
            for group in ("inputs", "readable", "parameters", "modes")
        )
        self.aliases = {f"{p}.{a}": f"{p}.{name}" for p, each in layouts.items() for a, name in each.aliases.items()}
        refuse(self._problems(connections))
        self.connections = {self.aliases.get(name, name): each for name, each in connections.items()}
        self.direct = {
            (f"{part}.{driven}", f"{part}.{read}")
            for part, each in layouts.items()
            for driven, read in each.feedthrough
        }
        self.order = self._order()

    def _problems(self, connections: Mapping[str, Connection]) -> Iterator[Problem]:
        sources = [*self.readable, *self.own_inputs]
        for part, layout in self.layouts.items():
            if layout.connections:
                yield Problem(("parts", part), "is a system itself. List its parts and connections here instead.")
        for name in self.own_inputs:
            if name in self.inputs or sources.count(name) > 1:
                yield Problem("inputs", f"{quoted(name)} is the name of two signals. Rename it.")
            elif all(each.source != name for each in connections.values()):
                yield Problem("inputs", f"{quoted(name)} is connected to nothing. Make it the source of a connection.")
        for name, connection in connections.items():
            key, source, target = ("connections", name), connection.source, self.aliases.get(name, name)
            if target not in self.inputs:
                cure = 'Write "input" = "output".' if name in self.readable else nearest(name, self.inputs)
                yield Problem(key, f"{quoted(name)}, which {quoted(source)} is to drive, is not an input. {cure}")
            elif source not in sources:
                cure = nearest(source, sources)
                yield Problem(key, f"{quoted(source)}, which is to drive {quoted(name)}, can't be read. {cure}")
            elif source in self.readable and connection.factor is None:
                given, taken = self._variable(self.readable[source]).unit, self._variable(self.inputs[target]).unit
                if _plain(given) not in ("", "1") and _plain(taken) not in ("", "1", _plain(given)):
                    ends = f"{quoted(source)} is in {quoted(given)}, but {quoted(name)} in {quoted(taken)}"
                    yield Problem(key, f"{ends}. Write {{ source = {quoted(source)}, factor = … }} to convert it.")

    def _variable(self, port: Port) -> Variable:
        layout = self.layouts[port.part]
        return layout.inputs.get(port.name) or layout.outputs.get(port.name) or layout.internals[port.name]

    def _order(self) -> list[str]:
        """As listed, except that a part that passes an input straight on comes after the part that gives it."""
        needs: dict[str, dict[str, str]] = {part: {} for part in self.layouts}
        for name in sorted({driven for driven, _ in self.direct} & self.connections.keys()):
            if (source := self.connections[name].source) in self.readable:
                needs[self.inputs[name].part][self.readable[source].part] = f"{quoted(source)} → {quoted(name)}"
        try:
            graphlib.TopologicalSorter(needs).prepare()
        except graphlib.CycleError as error:
            ring = error.args[1]
            members = ", ".join(needs[later][earlier] for earlier, later in itertools.pairwise(ring))
            cause = f"these close an algebraic loop, since each input passes straight to an output: {members}"
            raise BadInput(Problem("connections", f"{cause}. Give one part a state in place of its D.")) from None
        order: list[str] = []
        while len(order) < len(needs):
            order.append(next(part for part in needs if part not in order and set(needs[part]) <= set(order)))
        return order

    def layout(self, name: str) -> Layout:
        inputs = {name: self._variable(port) for name, port in self.inputs.items()}
        fed = {each.source: _ahead_of(each, inputs[name]) for name, each in reversed(self.connections.items())}
        free = {name: fed[name] for name in self.own_inputs}
        free |= {name: each for name, each in inputs.items() if name not in self.connections}
        layouts = self.layouts.items()
        return Layout(
            name,
            free,
            {f"{part}.{name}": each for part, layout in layouts for name, each in layout.outputs.items()},
            {f"{part}.{name}": each for part, layout in layouts for name, each in layout.internals.items()}
            | ({MODE: Variable()} if self.modes else {}),
            {name: self.layouts[port.part].parameters[port.name] for name, port in self.parameters.items()},
            tuple(f"{part}.{name}" for part, layout in layouts for name in layout.states),
            tuple(self.modes),
            frozenset((name, read) for name in free for read in self._reached(name) if read in self.readable),
            {name: inputs[name] for name in self.connections},
            self.aliases,
            tuple(warning for _, layout in layouts for warning in layout.warnings),
        )

    def _reached(self, name: str) -> Iterator[str]:
        """The signals that follow this one within the same sample."""
        links = [*self.direct, *((each.source, target) for target, each in self.connections.items())]
        for start, end in links:
            if start == name:
                yield end
                yield from self._reached(end)

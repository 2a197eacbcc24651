"""The `system` plant."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from cosim.clock import periods_in
from cosim.declare.kinds import by_kind
from cosim.declare.numbers import LONGEST
from cosim.declare.references import File
from cosim.errors import BadInput, Problem, located, nearest, quoted, refuse
from cosim.fmi.start_values import StartValue
from cosim.plant import Layout, Plant, PlantRun, Setup
from plants.system.wiring import Connection, Wiring

MOST_TICKS = 100_000


def _dotted(given: Any) -> Any:
    """TOML reads the bare key motor.voltage as a table within a table."""
    if not isinstance(given, Mapping):
        return given
    flat: dict[str, Any] = {}
    for name, value in given.items():
        nested = isinstance(value, Mapping) and "source" not in value
        flat |= {f"{name}.{inner}": each for inner, each in _dotted(value).items()} if nested else {name: value}
    return flat


@dataclass(frozen=True, eq=False)
class Assembled:
    parts: Mapping[str, Plant]
    wiring: Wiring


class System(Plant):
    """FMUs and models wired by name. A part's variable, parameter or mode is called `part.name`.

    The inputs that no connection drives are the system's. A fault whose target is a connected input acts on that
    connection.
    """

    kind: ClassVar[str] = "system"
    positional: ClassVar[str] = "path"
    path: File | None = None
    """An SSP file to take parts and connections from. The keys below add to it, or replace what has the same name."""
    parameters: dict[str, StartValue] = {}
    """Start values for the SSP file's FMUs, by `part.name`."""
    parts: dict[str, Annotated[Plant, by_kind(Plant)]] = {}
    """Plants of any kind but `recording` and `system`, by name."""
    connections: Annotated[dict[str, Connection], BeforeValidator(_dotted)] = {}
    """For each connected input, what drives it."""
    inputs: tuple[str, ...] = ()
    """Further inputs of the system, for connections to start from. One can drive several parts."""
    periods: dict[str, Annotated[float, Field(ge=1e-9, le=LONGEST)]] = {}
    """A part's own period: a multiple or a whole fraction of the scenario's. Between its steps its outputs hold."""
    stepping: Literal["jacobi", "gauss_seidel"] = "jacobi"
    """Whether a part steps on the outputs at the step's start, or on the newest of the parts listed before it."""

    @cached_property
    def assembled(self) -> Assembled:
        parts, connections, inputs = dict(self.parts), dict(self.connections), self.inputs
        if self.path is not None:
            from plants.system.ssp import read_package

            with located("path"):
                package = read_package(self.path)
            parts = package.parts(self.parameters) | parts
            connections, inputs = package.connections | connections, (*package.inputs, *inputs)
        elif self.parameters:
            raise BadInput(Problem("parameters", "is for the FMUs of an SSP file. Give each part its own."))
        if not parts:
            raise BadInput(Problem("parts", "there is none. Add some, or give the `path` of an SSP file."))
        layouts, problems = {}, []
        for name, part in parts.items():
            try:
                if part.recordings():
                    raise BadInput("a recording can't respond to a connection. Drive an input from a `table` instead.")
                layouts[name] = part.layout()
            except BadInput as error:
                problems += [problem.under("parts", name) for problem in error.problems]
        refuse(problems)
        return Assembled(parts, Wiring(layouts, inputs, connections))

    def layout(self) -> Layout:
        return self.assembled.wiring.layout("the system" if self.path is None else self.path.name)

    def parameter(self, name: str) -> float:
        port = self.assembled.wiring.parameters[name]
        return self.assembled.parts[port.part].parameter(port.name)

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        parts, fitting = self.assembled.parts, True
        for name, own in self.periods.items():
            if name not in parts:
                yield Problem(("periods", name), f"{quoted(name)} is not a part. {nearest(name, parts)}")
            elif not periods_in(max(own, period), min(own, period)):
                fitting, examples = False, f"such as {period / 2:g} or {2 * period:g} s"
                yield Problem(("periods", name), f"must be a multiple or a whole fraction of the period, {examples}.")
        if fitting and self.ticks(period) > MOST_TICKS:
            yield Problem("periods", f"these cut a period into over {MOST_TICKS} steps. Lengthen the shortest.")
        for name, part in parts.items():
            yield from (
                problem.under("parts", name) for problem in part.check(self.periods.get(name, period), duration)
            )

    def ticks(self, period: float) -> int:
        """Into how many ticks a period must be cut, so that every part's steps begin and end on one."""
        return math.lcm(*(round(period / own) for own in self.periods.values() if own < period))

    def start(self, setup: Setup) -> PlantRun:
        from plants.system.run import SystemRun

        return SystemRun(self, setup)

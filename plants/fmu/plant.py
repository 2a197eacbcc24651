"""The `fmu` plant."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Literal

from pydantic import Field

from cosim.clock import periods_in
from cosim.declare.numbers import Distribution
from cosim.errors import BadInput, Problem, quoted, warn
from cosim.fmi.bundled import FmuFile, open_fmu
from cosim.fmi.start_values import StartValue
from cosim.plant import Layout, Plant, PlantRun, Setup, Variable


class Fmu(Plant):
    """A Functional Mock-up Unit of FMI 1, 2 or 3. Each run has a fresh instance.

    At each sample its outputs are read, its inputs are set, and it steps to the next. So its feedthrough shows one
    sample later, and its inputs have their start values while it initialises.
    """

    kind: ClassVar[str] = "fmu"
    positional: ClassVar[str] = "path"
    path: FmuFile
    """The file, or the name of a bundled FMU: `dc_motor`, `aircraft` or `three_tanks`."""
    parameters: dict[str, StartValue] = Field(default_factory=dict)
    """Start values in place of the FMU's own, by name: of parameters, states and inputs."""
    interface: Literal["cs", "me"] | None = None
    """Co-simulation or model exchange. By default co-simulation where the FMU has it."""

    def layout(self) -> Layout:
        layout = open_fmu(self.path).layout
        if not self.parameters:
            return layout
        return replace(layout, inputs=self._started(layout.inputs), parameters=self._started(layout.parameters))

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        model = open_fmu(self.path)
        inner = getattr(model.description.fmpy.coSimulation, "fixedInternalStepSize", None) and model.layout.period
        if inner and self.interface != "me" and periods_in(period, inner) is None:
            warn(f"{model.name} declares steps of {inner:g} s, so samples may lag. Make the period a multiple of that.")
        return model.problems(self.interface, self.parameters)

    def parameter(self, name: str) -> float:
        start = self._starts[name] if name in self._starts else open_fmu(self.path).layout.parameters[name].start
        if math.isnan(start):
            raise BadInput(
                f"{self.path.name} declares no start value for {quoted(name)}, so a fault has no healthy value to "
                "change. Give one in the plant's `parameters`."
            )
        return start

    def start(self, setup: Setup) -> PlantRun:
        from cosim.fmi.exchange import start_run

        values = {**self.parameters, **setup.parameters}
        return start_run(open_fmu(self.path), self.interface, setup.period, setup.inputs, setup.reads, values)

    @cached_property
    def _starts(self) -> dict[str, float]:
        """The given numbers under the names that the layout lists. A distribution counts as its median."""
        aliases = open_fmu(self.path).layout.aliases
        given: Mapping[str, float | str | Distribution] = self.parameters
        return {
            aliases.get(name, name): value.quantile(0.5) if isinstance(value, Distribution) else value
            for name, value in given.items()
            if not isinstance(value, str)
        }

    def _started(self, variables: Mapping[str, Variable]) -> dict[str, Variable]:
        changed = {name: replace(variables[name], start=x) for name, x in self._starts.items() if name in variables}
        return {**variables, **changed}

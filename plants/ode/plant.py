"""The `ode` plant."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, Literal

from pydantic import Field

from cosim.declare.numbers import Distribution, Number
from cosim.declare.references import Function
from cosim.declare.spec import Spec
from cosim.errors import Problem, RunFailure, failure_of, nearest, quoted, refuse
from cosim.plant import Layout, Plant, PlantRun, Setup, Variable
from cosim.streams import stream


class Event(Spec):
    """A jump of the state. Its time is located between the samples."""

    guard: Function
    """`guard(t, x, u, p)` gives a number. The event happens when it falls from above zero to zero or below."""
    reset: Function
    """`reset(t, x, u, p)` gives the state after the event."""


class Ode(Plant):
    """x' = derivative(t, x, u, p), with the inputs held over each period.

    Each function gets the time, the state and the inputs as arrays, and the parameters as a dict. In a file a function
    is `"file.py:name"`. As with an FMU, an output that depends on the inputs shows them one sample later.
    """

    kind: ClassVar[str] = "ode"
    positional: ClassVar[str] = "derivative"
    derivative: Function
    """Gives the derivative of each state."""
    x0: tuple[Number, ...] = Field(min_length=1)
    """The state at time zero."""
    states: tuple[str, ...] | None = None
    """The names of the states. By default x1, x2, …"""
    inputs: tuple[str, ...] = ()
    """The names of the inputs."""
    outputs: tuple[str, ...] | None = None
    """The names of what `output` gives or, without it, the states that are outputs. By default all states."""
    output: Function | None = None
    """Gives the value of each output."""
    parameters: dict[str, Number] = {}
    """By name. All are tunable."""
    events: tuple[Event, ...] = ()
    """Guards, each with its reset."""
    method: Literal["RK45", "DOP853", "Radau", "BDF"] = "RK45"
    """scipy's solver. The last two suit a stiff equation."""
    tolerance: float = Field(default=1e-8, ge=1e-13, lt=1)
    """The solver's relative tolerance. The absolute one is a hundredth of it."""

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(f"x{i + 1}" for i in range(len(self.x0))) if self.states is None else self.states

    def layout(self) -> Layout:
        refuse(self._name_problems())
        states = self.state_names
        outputs = states if self.outputs is None else self.outputs
        return Layout(
            "the plant",
            dict.fromkeys(self.inputs, Variable()),
            dict.fromkeys(outputs, Variable()),
            {name: Variable() for name in states if name not in outputs},
            {name: Variable(start=_middle(value)) for name, value in self.parameters.items()},
            states,
        )

    def _name_problems(self) -> Iterator[Problem]:
        if len(self.state_names) != len(self.x0):
            yield Problem(
                "states", f"has {len(self.state_names)} names, but x0 has {len(self.x0)} numbers. Match them."
            )
        if self.output is not None and self.outputs is None:
            yield Problem("outputs", "is needed to name what `output` gives. List the names.")
        for name in (self.outputs or ()) if self.output is None else ():
            if name not in self.state_names:
                yield Problem("outputs", f"{quoted(name)} is not a state. {nearest(name, self.state_names)}")
        names = [*self.state_names, *self.inputs, *((self.outputs or ()) if self.output else ())]
        for name in {name for name in names if names.count(name) > 1}:
            yield Problem("", f"{quoted(name)} is the name of two signals. Rename one.")

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        """Calls the functions once, at the start."""
        from plants.ode.run import OdeRun

        middle = {"x0": tuple(map(_middle, self.x0)), "parameters": {k: _middle(v) for k, v in self.parameters.items()}}
        try:
            setup = Setup(period, duration, self.inputs, (), lambda name: stream(0, name))
            OdeRun(self.model_copy(update=middle), setup).try_out()
        except RunFailure as failure:
            yield Problem("", f"{failure}.")
        except ArithmeticError:  # it may be the inputs of zero, which a run need not have
            return
        except Exception as error:
            yield Problem("", f"{failure_of('at the start, one of its functions', error)}. Each takes (t, x, u, p).")

    def start(self, setup: Setup) -> PlantRun:
        from plants.ode.run import OdeRun

        return OdeRun(self, setup)


def _middle(number: float | Distribution) -> float:
    return number.quantile(0.5) if isinstance(number, Distribution) else number

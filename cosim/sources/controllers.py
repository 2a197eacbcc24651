"""Sources that read the sensors, and so close a loop."""

from __future__ import annotations

import copy
import functools
import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, model_validator

from cosim.arrays import Floats
from cosim.clock import SECOND, RegularClock
from cosim.declare import references
from cosim.declare.kinds import build
from cosim.declare.numbers import Distribution, Number, is_drawn, number_or_distribution
from cosim.declare.rules import order_problems
from cosim.errors import BadInput, Problem, RunFailure, located, nearest, quoted
from cosim.plant import NativeRun, Plant, PlantRun, Setup
from cosim.sources.signals import Constant, Signal, Source


def as_source(given: object) -> Source:
    """A number stands for a constant, and a function for a controller."""
    if isinstance(given, Source) or (isinstance(given, Mapping) and not is_drawn(given)):
        return build(Source, given)
    if callable(given):
        return Function(function=given)
    return Constant(value=number_or_distribution(given))  # type: ignore[arg-type]


def as_signal(given: object) -> Signal:
    if not isinstance(source := as_source(given), Signal):
        raise BadInput("must be a number or a source that reads no sensor, such as a step.")
    return source


AnySource = Annotated[Source, BeforeValidator(as_source, json_schema_input_type=Any)]
AnySignal = Annotated[Signal, BeforeValidator(as_signal, json_schema_input_type=Any)]


@dataclass(frozen=True)
class Law:
    """A controller during one run, stepped like a plant: the readings and the setpoint go in, the command comes out."""

    run: PlantRun
    width: int
    """How many of the readings and the setpoint it takes."""
    fallback: Sequence[float] = ()
    """What stands in for each reading until the first arrives. Without, the input holds until all have."""


class Controller(Source):
    setpoint: AnySignal | None = None
    """A number, or a source that reads no sensor. By default 0."""

    @property
    def deaf(self) -> str:
        """Why a new setpoint would not reach it, and the cure. Empty if it would."""
        return ""

    @abstractmethod
    def reads(self, sensors: Sequence[str]) -> tuple[str, ...]:
        """Its choice among these sensors."""

    @abstractmethod
    def start(self, setup: Setup, began: int) -> Law:
        """`setup.reads` are its sensors, and `began` is the sample from which it is in charge."""

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        if self.setpoint is not None:
            yield from (problem.under("setpoint") for problem in self.setpoint.check(period, duration))


class _Limited(Controller):
    low: Number | None = None
    """The least command."""
    high: Number | None = None
    """The greatest command."""

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        yield from super().check(period, duration)
        yield from order_problems(self.low, self.high)

    @property
    def _limits(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high


class Pid(_Limited):
    """`kp e + ki period Σe + kd Δe / period`, where `e` is the setpoint less this sample's reading.

    The sum includes this sample, and `e` is 0 before the first. Against windup, the sum grows only as far as it takes
    to bring the command to a limit.
    """

    kind: ClassVar[str] = "pid"
    measure: str
    """The sensor that it reads."""
    kp: Number = 0.0
    """The proportional gain."""
    ki: Number = 0.0
    """The integral gain, per second."""
    kd: Number = 0.0
    """The derivative gain, in seconds."""

    def reads(self, sensors: Sequence[str]) -> tuple[str, ...]:
        return (self.measure,)

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        yield from super().check(period, duration)
        if not {"kp", "ki", "kd"} & self.model_fields_set:
            yield Problem("", "has no gain. Give `kp`, `ki` or `kd`.")

    def start(self, setup: Setup, began: int) -> Law:
        from cosim.sources.laws import pid

        state = np.array([*self._limits, self.kp, self.ki * setup.period, self.kd / setup.period, 0.0, 0.0])
        return Law(NativeRun(pid, state), 2)


class StateFeedback(_Limited):
    """`feedforward setpoint − gain · readings`."""

    kind: ClassVar[str] = "state_feedback"
    measure: tuple[str, ...] | None = None
    """The sensors that it reads. By default all, in the plant's order."""
    gain: Annotated[tuple[Number, ...], BeforeValidator(lambda given: _one_row(given))]
    """One number for each of those sensors."""
    feedforward: Number = 1.0
    """The gain on the setpoint."""

    def reads(self, sensors: Sequence[str]) -> tuple[str, ...]:
        chosen = tuple(sensors) if self.measure is None else self.measure
        if len(chosen) != len(self.gain):
            names = ", ".join(map(quoted, chosen))
            raise BadInput(Problem("gain", f"has {len(self.gain)} numbers. Give one for each of the sensors {names}."))
        return chosen

    def start(self, setup: Setup, began: int) -> Law:
        from cosim.sources.laws import state_feedback

        state = np.array([*self._limits, len(self.gain), self.feedforward, *self.gain])
        return Law(NativeRun(state_feedback, state), len(self.gain) + 1)


def _one_row(given: Any) -> Any:
    """Design tools give a gain as a matrix of one row."""
    rows = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(rows, float | int | Distribution):
        return [rows]
    return rows[0] if isinstance(rows, list | tuple) and len(rows) == 1 and isinstance(rows[0], list | tuple) else rows


class Function(Controller):
    """The command is `function(time, measured)`, or with a setpoint `function(time, measured, setpoint)`.

    `measured` holds the last reading of each sensor, by name. A controller with a memory is a class with `__call__`:
    each run gets an object of its own.
    """

    kind: ClassVar[str] = "function"
    positional: ClassVar[str] = "function"
    function: references.Function
    """In a file, `"file.py:name"` or `"module:name"`."""
    measure: tuple[str, ...] | None = None
    """The sensors that it reads. By default all."""

    def reads(self, sensors: Sequence[str]) -> tuple[str, ...]:
        return tuple(sensors) if self.measure is None else self.measure

    @property
    def deaf(self) -> str:
        return "its function is given no setpoint. Give the controller a first `setpoint`" * (self.setpoint is None)

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        yield from super().check(period, duration)
        arguments = ("time", "measured") if self.setpoint is None else ("time", "measured", "setpoint")
        if not inspect.isclass(self.function):
            yield from references.call_problems("function", self.function, *arguments)

    def start(self, setup: Setup, began: int) -> Law:
        function: Any = self.function() if inspect.isclass(self.function) else copy.deepcopy(self.function)
        return Law(_Called(function, setup, began), len(setup.reads) + (self.setpoint is not None))


class _Called(PlantRun):
    def __init__(self, function: Callable[..., Any], setup: Setup, began: int) -> None:
        self._function, self._sensors, self._began = function, setup.reads, began
        self._clock = RegularClock(setup.period, 0)

    def advance(self, first: int, applied: Floats, true: Floats) -> int:
        given, time = applied[0].tolist(), self._clock.tick(self._began + first - 1) / SECOND
        command = self._function(time, dict(zip(self._sensors, given, strict=False)), *given[len(self._sensors) :])
        try:
            true[0, 0] = float(np.asarray(command).item())
        except (TypeError, ValueError):
            raise RunFailure(f"it must return one number, not {command!r}") from None
        return 1


class Fmu(Controller):
    """A controller that is an FMU. It is given this sample's readings and stepped one period, and then read."""

    kind: ClassVar[str] = "fmu"
    positional: ClassVar[str] = "path"
    plant: Annotated[Plant, BeforeValidator(functools.partial(build, Plant))]
    """The FMU. Its keys `path`, `parameters` and `interface` can be given directly instead."""
    measure: dict[str, str]
    """For each of the FMU's inputs that gets a reading, the sensor."""
    setpoint_input: str | None = None
    """The FMU's input that gets the setpoint."""
    output: str | None = None
    """The FMU's variable that is the command. By default its only output."""

    @model_validator(mode="before")
    @classmethod
    def _gather_plant(cls, given: Any) -> Any:
        own = {key: given[key] for key in ("path", "parameters", "interface") if key in given}
        if "plant" in given and not own:
            return given
        plant = build(Plant, {"kind": "fmu", **own})  # type: ignore[type-abstract]
        return {key: value for key, value in given.items() if key not in own} | {"plant": plant}

    def reads(self, sensors: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.measure.values())

    @property
    def deaf(self) -> str:
        return "its FMU is given no setpoint. Name the `setpoint_input`" * (self.setpoint_input is None)

    def check(self, period: float, duration: float) -> Iterator[Problem]:
        yield from super().check(period, duration)
        with located("path"):
            layout = self.plant.layout()
        yield from self.plant.check(period, duration)
        for key, name in [*(("measure", name) for name in self.measure), ("setpoint_input", self.setpoint_input)]:
            if name is not None and name not in layout.inputs:
                yield Problem(key, f"{quoted(name)} is not an input of {layout.name}. {nearest(name, layout.inputs)}")
        if self.setpoint is not None and self.setpoint_input is None:
            yield Problem("setpoint_input", f"is needed to pass the setpoint on. {nearest('', layout.inputs)}")
        if self.setpoint_input in self.measure:
            yield Problem("setpoint_input", "gets a reading already. Name another input, or take it out of `measure`.")
        if self.output is None and len(layout.outputs) != 1:
            yield Problem("output", f"is needed to say which is the command. {nearest('', layout.readable)}")
        elif self.output is not None and self.output not in layout.readable:
            cure = nearest(self.output, layout.readable)
            yield Problem("output", f"{quoted(self.output)} is not a variable of {layout.name}. {cure}")

    def start(self, setup: Setup, began: int) -> Law:
        layout = self.plant.layout()
        inputs = (*self.measure, *([] if self.setpoint_input is None else [self.setpoint_input]))
        output = self.output or next(iter(layout.outputs))
        # It is read one period ahead of the plant, so its last step ends that much later.
        run = self.plant.start(Setup(setup.period, setup.duration + setup.period, inputs, (output,), setup.stream))
        starts = [layout.inputs[name].start for name in inputs]
        run.advance(0, np.array([starts, starts], float), np.empty((1, 1)))
        return Law(run, len(inputs), starts[: len(self.measure)])

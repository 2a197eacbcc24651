"""What the engine needs of a plant."""

from __future__ import annotations

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.declare.kinds import Kind
from cosim.errors import Problem, RunFailure
from cosim.streams import Purpose

MODE = "mode"
"""The readable variable of a plant with modes: the number of the active one, from 0."""
ROUTINE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)


@dataclass(frozen=True)
class Variable:
    unit: str = ""
    start: float = 0.0
    """What an input with no source holds, or a parameter's value."""
    tunable: bool = True
    """Whether a parameter can change once the run has begun."""
    whole: bool = False
    """Whether it takes whole numbers only, as an integer, a Boolean or an enumeration does."""
    low: float | None = None
    """The least value that the plant declares for it."""
    high: float | None = None
    nominal: float | None = None
    """Its usual size, as the plant declares it."""
    description: str = ""


@dataclass(frozen=True)
class Layout:
    """What can be driven, read and faulted."""

    name: str
    """How messages call the plant."""
    inputs: Mapping[str, Variable]
    outputs: Mapping[str, Variable]
    """What is read when a scenario lists no sensor."""
    internals: Mapping[str, Variable] = field(default_factory=dict)
    """What else a sensor or a condition may read."""
    parameters: Mapping[str, Variable] = field(default_factory=dict)
    states: tuple[str, ...] = ()
    """The readable variables that make up the state, as the truth for estimates."""
    modes: tuple[str, ...] = ()
    feedthrough: frozenset[tuple[str, str]] = frozenset()
    """Each (input, output) where the output follows within the same sample."""
    connections: Mapping[str, Variable] = field(default_factory=dict)
    """Signals between the plant's parts, which faults may act on."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names of inputs, parameters and connections, each with the name that it is listed under."""
    warnings: tuple[str, ...] = ()
    period: float | None = None
    """The step that the plant suggests, as in an FMU's default experiment."""
    duration: float | None = None
    facts: Mapping[str, str] = field(default_factory=dict)
    """What a person would want to know of its origin, by heading."""

    @property
    def readable(self) -> dict[str, Variable]:
        return {**self.outputs, **self.internals}


@dataclass(frozen=True)
class Setup:
    """What one run asks of a plant."""

    period: float
    duration: float
    inputs: tuple[str, ...]
    """The columns of `applied`. The other inputs keep their start values."""
    reads: tuple[str, ...]
    """The columns of `true`."""
    stream: Callable[[str], np.random.Generator]
    """Gives the plant's random stream of a name. Draw from each in the order of the samples."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    """Values that replace the plant's own from before the start."""
    carry: Callable[[str, int, float], float] = lambda _connection, _sample, value: value
    """Passes a connection's value through its faults. Call it once for each connection and sample, in order."""


class PlantRun(ABC):
    """A plant during one run.

    The step into a sample is taken when that sample is asked for, with the inputs of the sample before. So a
    parameter or a mode that is set between two calls governs the step into the next sample, and its outputs.
    """

    messages: Sequence[str] = ()
    """What the plant logged, kept with the run."""

    @abstractmethod
    def advance(self, first: int, applied: Floats, true: Floats) -> int:
        """Fills `true`, a row for each sample from `first`, and returns how many rows it filled.

        `applied` has one row more: `applied[i]` is held over the step into the sample of `true[i]`, and
        `applied[i + 1]` is the input at that sample, for feedthrough only. There is no step into sample 0.
        """

    def explain_stop(self, sample: int) -> None:
        """Called when `advance` could not give `sample`. Raises `RunFailure`, or returns if the plant simply ended."""
        raise RunFailure("the plant stopped")

    def set_parameter(self, name: str, value: float) -> None:
        raise RunFailure(f"the plant can't change {name}")

    def force_mode(self, mode: str | None) -> None:
        """Makes a mode active, or with None gives the choice back to the plant."""
        raise RunFailure("the plant has no modes")

    def close(self) -> None:  # noqa: B027
        """Frees what the run holds. Always called, once."""


class NativeRun(PlantRun):
    """A run whose `advance` is a `cosim.native.routine`, which the engine calls with no Python in between.

    The routine gets `(state, first, count, applied, true)`, each array as the address of its first row.
    """

    def __init__(self, routine: Any, state: np.ndarray[Any, Any]) -> None:
        self.address: int = routine.address
        self.state = state
        self.state_address: int = state.ctypes.data

    def advance(self, first: int, applied: Floats, true: Floats) -> int:
        if not (applied.flags.c_contiguous and true.flags.c_contiguous and len(applied) > len(true)):
            raise ValueError("advance takes contiguous arrays, and one row of inputs more than of outputs")
        done: int = ROUTINE(self.address)(self.state_address, first, len(true), applied.ctypes.data, true.ctypes.data)
        return done


@dataclass(frozen=True)
class Log:
    """A stretch of recorded samples. An absent value is NaN."""

    period: float
    stamps: Ints
    """Nanoseconds, strictly rising."""
    inputs: Floats
    """A column for each of the layout's inputs."""
    outputs: Floats
    """A column for each of the layout's outputs."""
    faults: Sequence[tuple[str, int, int]] = ()
    """The labelled faults: a name, the first sample, and the one after the last. A name may come again."""
    unscored: Sequence[tuple[int, int]] = ()
    """The spans of samples that served to train or calibrate."""


class Plant(Kind):
    """What is diagnosed. A subclass declares its parameters, and says how it is laid out and how a run starts."""

    @abstractmethod
    def layout(self) -> Layout:
        """Raises `BadInput` if the plant can't be made out. Its numbers may still be distributions."""

    @abstractmethod
    def start(self, setup: Setup) -> PlantRun:
        """A fresh run. Every distribution has been replaced by its drawn value."""

    def check(self, period: float, duration: float) -> Iterable[Problem]:
        """What is wrong with the parameters, apart from what `layout` raises."""
        return ()

    def parameter(self, name: str) -> float:
        """The value that a parameter starts the run with."""
        return self.layout().parameters[name].start

    def spelt(self, names: Iterable[str]) -> Plant:
        """The plant with its signals spelt as the scenario spells them, where it takes letter case loosely."""
        return self

    def recordings(self) -> Mapping[str, Plant]:
        """For recorded data, a plant for each log, by name. Each is fitted and calibrated by itself."""
        return {}

    def logs(self, purpose: Purpose, period: float | None) -> Sequence[Log]:
        """The data of one of the `recordings`: healthy stretches to train or calibrate on, or the one log to score."""
        return ()

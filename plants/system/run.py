"""The exchange of values between a system's parts as they step."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cosim.arrays import Floats
from cosim.errors import RunFailure, failure_of, quoted
from cosim.plant import MODE, PlantRun, Setup

if TYPE_CHECKING:
    from plants.system.plant import System


@dataclass
class _Feed:
    """What drives one input of a part: a cell of a part's outputs, or of the system's inputs."""

    column: int
    row: Floats
    cell: int
    connection: str = ""
    factor: float = 1.0
    offset: float = 0.0
    value: float = 0.0


class _Part:
    """`outer` feeds come from the system's inputs, and `newest` ones from a part that has just taken the same step.

    The others are read at each tick: the `direct` ones before this part gives its outputs, the `held` ones after all
    parts have.
    """

    run: PlantRun

    def __init__(self, name: str, stride: int, inputs: tuple[str, ...], reads: tuple[str, ...]) -> None:
        self.name, self.stride, self.inputs, self.reads = name, stride, inputs, reads
        self.applied, self.true = np.zeros((2, len(inputs))), np.zeros((1, len(reads)))
        self.outer: list[_Feed] = []
        self.newest: list[_Feed] = []
        self.direct: list[_Feed] = []
        self.held: list[_Feed] = []


class SystemRun(PlantRun):
    """A part's step is taken when its end is reached, with the inputs that were latched at its start."""

    def __init__(self, system: System, setup: Setup) -> None:
        self._wiring, self._carry, self._ticks = system.assembled.wiring, setup.carry, system.ticks(setup.period)
        wiring, self._outer = self._wiring, np.zeros(len(setup.inputs))
        moded = [f"{part}.{MODE}" for part, layout in wiring.layouts.items() if layout.modes]
        reads = [moded[0] if name == MODE else name for name in setup.reads]
        needed = dict.fromkeys([*reads, *(each.source for each in wiring.connections.values())])
        ports = [wiring.readable[name] for name in needed if name in wiring.readable]
        self._parts: dict[str, _Part] = {}
        for name in wiring.order:
            stride = round(system.periods.get(name, setup.period) / setup.period * self._ticks)
            own = tuple(port.name for port in ports if port.part == name)
            self._parts[name] = _Part(name, stride, tuple(wiring.layouts[name].inputs), own)
        self._connect(setup.inputs, system.stepping == "gauss_seidel")
        self._reads = [self._cell(name) for name in reads]
        self._failure: RunFailure | None = None
        with contextlib.ExitStack() as closing:
            for name, part in self._parts.items():
                self._start(system, setup, name, part)
                closing.callback(part.run.close)
            self._closing = closing.pop_all()

    def _start(self, system: System, setup: Setup, name: str, part: _Part) -> None:
        ports = ((self._wiring.parameters[each], value) for each, value in setup.parameters.items())
        parameters = {port.name: value for port, value in ports if port.part == name}
        period, stream = system.periods.get(name, setup.period), partial(_stream, setup, name)
        part.run = system.assembled.parts[name].start(
            Setup(period, setup.duration, part.inputs, part.reads, stream, parameters)
        )

    def _cell(self, name: str) -> tuple[Floats, int]:
        part = self._parts[self._wiring.readable[name].part]
        return part.true[0], part.reads.index(self._wiring.readable[name].name)

    def _connect(self, outer: tuple[str, ...], gauss_seidel: bool) -> None:
        wiring = self._wiring
        direct = {driven for driven, _ in wiring.direct}
        for name, port in wiring.inputs.items():
            part = self._parts[port.part]
            column = part.inputs.index(port.name)
            part.applied[:, column] = wiring.layouts[port.part].inputs[port.name].start
            from_outside = part.direct if name in direct else part.outer
            if (link := wiring.connections.get(name)) is None:
                from_outside += [_Feed(column, self._outer, outer.index(name))] if name in outer else []
                continue
            scale = 1.0 if link.factor is None else link.factor, link.offset
            if link.source in wiring.own_inputs:
                from_outside.append(_Feed(column, self._outer, outer.index(link.source), name, *scale))
                continue
            earlier = wiring.order.index(wiring.readable[link.source].part) < wiring.order.index(port.part)
            group = part.direct if name in direct else part.newest if gauss_seidel and earlier else part.held
            group.append(_Feed(column, *self._cell(link.source), name, *scale))

    def advance(self, first: int, applied: Floats, true: Floats) -> int:
        for row, sample in enumerate(range(first, first + len(true))):
            for tick in range(max((sample - 1) * self._ticks + 1, 0), sample * self._ticks + 1):
                if tick:
                    self._latch(tick - 1, applied[row])
                if not self._reach(tick, applied[row + (tick == sample * self._ticks)]):
                    return row
            true[row] = [cells[cell] for cells, cell in self._reads]
        return len(true)

    def _read(self, feeds: list[_Feed], sample: int, idle: int) -> None:
        """While a slow part is `idle` the value is absent, as a slow sensor's is, so that no fault is spent unseen."""
        for feed in feeds:
            value = math.nan if idle else feed.factor * feed.row[feed.cell] + feed.offset
            feed.value = self._carry(feed.connection, sample, value) if feed.connection else value

    def _latch(self, tick: int, outer: Floats) -> None:
        self._outer[:] = outer
        for part in self._parts.values():
            self._read(part.outer, tick // self._ticks, tick % part.stride)
            if tick % part.stride == 0:
                for feed in (*part.outer, *part.direct, *part.held):
                    part.applied[0, feed.column] = feed.value

    def _reach(self, tick: int, outer: Floats) -> bool:
        self._outer[:] = outer
        for part in self._parts.values():
            self._read(part.direct, tick // self._ticks, tick % part.stride)
            self._read(part.newest if tick else [], (tick - 1) // self._ticks, tick % part.stride)
            if tick % part.stride:
                continue
            for row, feeds in enumerate((part.newest if tick else [], part.direct)):
                for feed in feeds:
                    part.applied[row, feed.column] = feed.value
            if not self._step(part, tick // part.stride):
                return False
        for part in self._parts.values():
            self._read(part.held, tick // self._ticks, tick % part.stride)
        return True

    def _step(self, part: _Part, sample: int) -> bool:
        try:
            if part.run.advance(sample, part.applied, part.true) != 1:
                part.run.explain_stop(sample)
                return False
            if not math.isfinite(sum(values := part.true[0].tolist())):
                name = next((name for name, x in zip(part.reads, values, strict=True) if not math.isfinite(x)), "")
                raise RunFailure(f"it diverged: {quoted(name)} is not finite")
        except Exception as error:
            self._failure = failure_of(f"the part {quoted(part.name)}", error)
            return False
        return True

    def explain_stop(self, sample: int) -> None:
        if self._failure is not None:
            raise self._failure

    def set_parameter(self, name: str, value: float) -> None:
        port = self._wiring.parameters[name]
        self._parts[port.part].run.set_parameter(port.name, value)

    def force_mode(self, mode: str | None) -> None:
        if mode is not None:
            port = self._wiring.modes[mode]
            self._parts[port.part].run.force_mode(port.name)
            return
        for part in {port.part for port in self._wiring.modes.values()}:
            self._parts[part].run.force_mode(None)

    @property
    def messages(self) -> Sequence[str]:  # type: ignore[override]
        return [f"{part.name}: {message}" for part in self._parts.values() for message in part.run.messages]

    def close(self) -> None:
        self._closing.close()


def _stream(setup: Setup, part: str, name: str) -> np.random.Generator:
    return setup.stream(f"{part}/{name}")

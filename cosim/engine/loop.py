"""The signals of a run, taken block by block."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from cosim.arrays import Ints
from cosim.clock import SECOND, to_ticks
from cosim.engine import path
from cosim.engine.bridge import Bridge, Replay
from cosim.engine.drive import Drive
from cosim.engine.rig import Parts, Rig
from cosim.engine.sensing import Sensing
from cosim.engine.signal_faults import SignalFaults
from cosim.errors import RunFailure, quoted, warn
from cosim.plant import PlantRun, Setup
from cosim.sources.signals import Signal, Source
from cosim.streams import stream


class Loop:
    """Sources, actuators, plant, sensors and controllers. `sample` is the next one to take, and `count` the end."""

    plant: PlantRun
    block: path.Block
    arrivals: Ints | None = None
    """When each reading of the block is due, or None if all come at once."""

    def __init__(self, rig: Rig, parts: Parts, seed: int, count: int) -> None:
        self._rig, self._parts, self._seed, self._clock = rig, parts, seed, rig.clock
        self.sample, self.count, self.block_end = 0, count, 0
        self.drive = Drive(rig, parts, seed)
        self.faults = SignalFaults(rig, parts.faults, seed)
        self._sensing = Sensing(rig, parts, seed)
        self._stations = path.Stations(
            self.faults.table,
            self.faults.history,
            np.array([each.whole for each in rig.layout.inputs.values()], bool),
            self.drive.controlled,
            self._sensing.resolution,
            0 if rig.log else len(rig.vital),  # in a log a value may be absent
        )
        self._mail: path.Mail | None = None
        self._closers: list[Callable[[], None]] = [self.drive.close]

    def start(self, parameters: Mapping[str, float]) -> None:
        rig = self._rig
        if rig.log is None:

            def streams(name: str) -> np.random.Generator:
                return stream(self._seed, f"plant/{name}")

            setup = Setup(rig.period, rig.duration, rig.inputs, rig.reads, streams, parameters, self.faults.carry)
            self.plant = self._parts.plant.start(setup)
        else:
            self.plant = Replay(rig.log, rig.layout, rig.reads)
        self._closers.append(self.plant.close)
        self.drive.start()
        if self.drive.closed or rig.scripts or self._parts.reactions:  # a script may close a loop at any time
            self._mail = self._mailbox(len(rig.sensors))

    def close(self) -> None:
        while self._closers:
            self._closers.pop()()

    def _mailbox(self, sensors: int) -> path.Mail:
        ring = min(self._sensing.longest // to_ticks(self._rig.period) + 2, self.count + 1)
        values, taken = np.full((ring + 1, sensors), np.nan), np.full((ring + 1, sensors), -1, np.int64)
        return path.Mail(np.zeros((0, sensors), np.int64), values, taken, np.full(sensors, np.nan))

    def open_block(self, rows: int) -> None:
        """Draws all that the next samples need."""
        first, rig = self.sample, self._rig
        ticks = self._clock.ticks(first, first + rows).copy()
        applied = np.zeros((rows + 1, len(rig.inputs)))
        applied[0] = self.block.applied[-1] if first else self.drive.starts
        if isinstance(self.plant, Replay):
            command = self.plant.commands(first, first + rows, applied[0])
        else:
            command = self.drive.commands(ticks)
        noise, lost = self._sensing.noise(first, rows), self._sensing.lost(rows)
        true, measured = np.empty((rows, len(rig.reads))), np.empty(noise.shape)
        self.block = path.Block(first, ticks, command, applied, true, measured, noise, lost, self.faults.shakes(rows))
        self.block_end = first + rows
        self.arrivals = self._sensing.arrivals(ticks, noise)
        if self._mail is not None and self.arrivals is not None:
            reach = self._clock.ticks(first, first + rows + len(self._mail.values))
            lags = reach.searchsorted(self.arrivals - 1) - np.arange(rows)[:, None]  # a tick for the rounding of both
            self._mail = self._mail._replace(lags=np.maximum(lags, 0).astype(np.int64))

    def advance(self, last: int, triggers: path.Table) -> None:
        """Takes the samples before `last`, or fewer if one of the triggers holds or the plant ends the run."""
        block = self.block
        begin, end = self.sample - block.first, last - block.first
        if self.drive.closed or len(triggers):
            mail, routine = self._mail or self._mailbox(0), self._bridge.routine
            row, why = path.step_through(routine, self._stations, block, begin, end, mail, self.drive.control, triggers)
        else:
            row, why = self._take_at_once(begin, end)
        self.sample = block.first + row
        if why == path.STOPPED:
            self._bridge.explain_stop(self.sample)
            self.count = self.sample
            warn("the plant ended the simulation itself, before `duration`. What ran is scored.")
        elif why == path.NOT_FINITE:
            column = int(np.argmin(np.abs(block.true[row, : len(self._rig.vital)]) < path.DIVERGED))
            name, value = self._rig.vital[column], block.true[row, column]
            raise RunFailure(f"the plant diverged: {quoted(name)} is {'NaN' if np.isnan(value) else f'{value:.3g}'}")
        elif why >= 0:
            raise self.drive.explain_failure(why, self.sample)

    def _take_at_once(self, begin: int, end: int) -> tuple[int, int]:
        block = self.block
        path.actuate(self._stations, block, begin, end, False)
        given = begin + self.plant.advance(block.first + begin, block.applied[begin : end + 1], block.true[begin:end])
        row = path.sense(self._stations, block, begin, given)
        if self._mail is not None:
            path.deliver(self._mail, block, begin, row)
        return row, path.NOT_FINITE if row < given else path.STOPPED if given < end else path.WHOLE

    @cached_property
    def _bridge(self) -> Bridge:
        return Bridge(self.plant, len(self._rig.inputs), len(self._rig.reads))

    @property
    def time(self) -> float:
        """Of the next sample."""
        return self._clock.tick(self.sample) / SECOND

    def set_source(self, column: int, source: Source) -> None:
        row = self.sample - self.block.first - 1 if self.sample else -1
        command = self.block.command[row, column] if self.sample else self.drive.starts[column]
        self.drive.assign(column, source, self.sample, float(command))
        self._redraw(column)

    def set_setpoint(self, column: int, setpoint: Signal) -> None:
        self.drive.follow(column, setpoint)
        self._redraw(column)

    def set_estimate(self, sensor: int, value: float) -> None:
        assert self._mail is not None
        self._mail.estimates[sensor] = value

    def _redraw(self, column: int) -> None:
        if self.sample < self.block_end:
            row = self.sample - self.block.first
            self.block.command[row:, column] = self.drive.wave(column, self.block.ticks[row:])

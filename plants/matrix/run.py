"""The compiled step of the matrix plants. Importing this module imports numba."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numba import types

from cosim.arrays import Floats
from cosim.clock import RegularClock, periods_in, to_ticks
from cosim.compiled import kernel
from cosim.native import c_caller, floats_at, ints_at, routine
from cosim.plant import MODE, NativeRun, Setup
from cosim.statespace import Rows, hold

if TYPE_CHECKING:
    from plants.matrix.model import MatrixPlant

_draw = c_caller(types.float64, types.int64)

# The state is a row of whole numbers: sizes, what changes during the run, and addresses.
_STATES, _INPUTS, _OUTPUTS, _TERMS, _MODES, _READS, _GUARDS, _EVENTS, _MIN_DWELL, _NOISY, _MARKOV = range(11)
_OWN, _FORCED, _DWELT, _EVENT = range(11, 15)
_NEXT, _OUT, _NOISE, _SIGNALS, _WORK, _READ, _CHANCES, _GUARD, _SCHEDULE, _UNIFORM, _NOISE_BITS, _MODE_BITS = range(
    15, 27
)


class MatrixRun(NativeRun):
    """Its signals are one vector: the states, the inputs, the outputs and the mode."""

    def __init__(
        self,
        plant: MatrixPlant,
        setup: Setup,
        transition: Rows | None = None,
        guards: Sequence[tuple[int, int, str, float, float]] = (),
        schedule: Sequence[tuple[float, int]] = (),
        min_dwell: float = 0.0,
    ) -> None:
        self._plant, self._period, self._modes = plant, setup.period, list(plant.dynamics)
        self._matrices = list(plant.arrays.matrices)
        n, m, p = map(len, plant.names)
        terms = n + m + (n * m if any("G" in each for each in self._matrices) else 0)
        self._next, self._out = np.zeros((len(self._modes), n, terms)), np.zeros((len(self._modes), p, n + m))
        for mode in range(len(self._modes)):
            self._pack(mode)
        for name, value in setup.parameters.items():
            self.set_parameter(name, value)
        if setup.inputs != plant.names[1]:
            raise ValueError("a matrix plant takes all its inputs, in its own order")
        place = {MODE: n + m + p} | {name: i for i, name in enumerate(name for each in plant.names for name in each)}
        signals, noise, clock = np.zeros(n + m + p + 1), plant.arrays.noise, RegularClock(setup.period, setup.duration)
        signals[:n] = plant.x0 or 0.0
        self._arrays = (
            *(self._next, self._out, noise, signals, np.zeros(terms + n + 1)),
            np.array([place[name] for name in setup.reads], np.int64),
            np.array(transition or [[1.0]], float).cumsum(axis=1),
            np.array([(during, to, place[signal], low, high) for during, to, signal, low, high in guards], float),
            np.array([(clock.sample_at(to_ticks(time)), mode) for time, mode in schedule], np.int64),
        )
        noisy, markov = bool(noise.any()), transition is not None
        self._random = [setup.stream(name) if used else None for name, used in (("noise", noisy), ("modes", markov))]
        dwell = periods_in(min_dwell, setup.period) or math.ceil(min_dwell / setup.period)
        sizes = n, m, p, terms, len(self._modes), len(setup.reads), len(guards), len(schedule), dwell, noisy, markov
        addresses = (each.ctypes.data for each in self._arrays)
        super().__init__(_advance, np.array([*sizes, 0, -1, 0, 0, *addresses, *self._generators()], np.int64))

    def _generators(self) -> list[int]:
        """numpy's C function for a uniform number, and the state of each stream."""
        bits = [each and each.bit_generator.ctypes for each in self._random]
        uniform = next((ctypes.cast(each.next_double, ctypes.c_void_p).value for each in bits if each), 0)
        return [uniform or 0, *(each.state_address if each else 0 for each in bits)]

    def _pack(self, mode: int) -> None:
        given = self._matrices[mode]
        A, B = given["A"], given["B"]
        if self._plant.dynamics[self._modes[mode]].continuous:
            A, B = hold(A, B, self._period)
        n, m = B.shape
        self._next[mode, :, :n], self._next[mode, :, n : n + m] = A, B
        self._next[mode, :, n + m :] = given.get("G", 0.0)
        self._out[mode, :, :n], self._out[mode, :, n:] = given["C"], given["D"]

    def set_parameter(self, name: str, value: float) -> None:
        mode, letter, i, j = self._plant.entries[name]
        changed: Floats = self._matrices[mode][letter].copy()
        changed[i, j] = value
        self._matrices[mode] = self._matrices[mode] | {letter: changed}
        self._pack(mode)

    def force_mode(self, mode: str | None) -> None:
        self.state[_FORCED] = -1 if mode is None else self._modes.index(mode)


@kernel(_nrt=False)
def _own_mode(state: int, sample: int) -> int:
    """The mode that the plant chooses for a sample. It goes on choosing while a fault overrides it."""
    own = ints_at(state)
    mode, free = own[_OWN], sample > 0 and own[_DWELT] >= own[_MIN_DWELL]
    if own[_MARKOV] and free:
        share, chances = _draw(own[_UNIFORM], (own[_MODE_BITS],)), floats_at(own[_CHANCES] + 8 * mode * own[_MODES])
        share *= chances[own[_MODES] - 1]
        mode = 0
        while share >= chances[mode] and mode + 1 < own[_MODES]:
            mode += 1
    for g in range(own[_GUARDS] if free else 0):
        guard = floats_at(own[_GUARD] + 8 * 5 * g)
        value = floats_at(own[_SIGNALS])[int(guard[2])]
        if (guard[0] < 0 or guard[0] == mode) and (value < guard[3] or value > guard[4]):
            mode = int(guard[1])
            break
    schedule = ints_at(own[_SCHEDULE])
    while own[_EVENT] < own[_EVENTS] and schedule[2 * own[_EVENT]] <= sample:
        mode = schedule[2 * own[_EVENT] + 1]
        own[_EVENT] += 1
    own[_DWELT] = own[_DWELT] + 1 if mode == own[_OWN] else 1
    own[_OWN] = mode
    return int(mode)


@kernel(_nrt=False)
def _step(state: int, mode: int) -> None:
    own = ints_at(state)
    n, m, count = own[_STATES], own[_INPUTS], own[_TERMS]
    signals, terms = floats_at(own[_SIGNALS]), floats_at(own[_WORK])
    for j in range(n + m):
        terms[j] = signals[j]
    for j in range(count - n - m):
        terms[n + m + j] = signals[j // m] * signals[n + j % m]
    shakes = n if own[_NOISY] else 0
    for j in range(0, shakes, 2):  # Box and Muller's pairs
        radius = math.sqrt(-2 * math.log(1 - _draw(own[_UNIFORM], (own[_NOISE_BITS],))))
        angle = 2 * math.pi * _draw(own[_UNIFORM], (own[_NOISE_BITS],))
        terms[count + j], terms[count + j + 1] = radius * math.cos(angle), radius * math.sin(angle)
    matrix, factor = floats_at(own[_NEXT] + 8 * mode * n * count), floats_at(own[_NOISE] + 8 * mode * n * n)
    for i in range(n):
        total = 0.0
        for j in range(count):
            total += matrix[i * count + j] * terms[j]
        for j in range(shakes):
            total += factor[i * n + j] * terms[count + j]
        signals[i] = total


@routine
def _advance(state: int, first: int, count: int, applied: int, true: int) -> int:
    own, inputs, outputs = ints_at(state), floats_at(applied), floats_at(true)
    n, m, p, reads = own[_STATES], own[_INPUTS], own[_OUTPUTS], own[_READS]
    signals, read = floats_at(own[_SIGNALS]), ints_at(own[_READ])
    for k in range(count):
        for j in range(m):
            signals[n + j] = inputs[k * m + j]
        mode = _own_mode(state, first + k)
        mode = mode if own[_FORCED] < 0 else own[_FORCED]
        if first + k:
            _step(state, mode)
        for j in range(m):
            signals[n + j] = inputs[(k + 1) * m + j]
        matrix = floats_at(own[_OUT] + 8 * mode * p * (n + m))
        for i in range(p):
            total = 0.0
            for j in range(n + m):
                total += matrix[i * (n + m) + j] * signals[j]
            signals[n + m + i] = total
        signals[n + m + p] = mode
        for j in range(reads):
            outputs[k * reads + j] = signals[read[j]]
    return count

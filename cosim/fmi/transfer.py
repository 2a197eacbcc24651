"""Moving a row of floats into or out of an FMU's variables, whatever their types."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.arrays import Ints
from cosim.fmi.description import Scalar
from cosim.fmi.instance import c_type, whole_range
from cosim.fmi.library import Library
from cosim.fmi.stepping import call_accessor
from cosim.native import floats_at, ints_at, routine

_FLOAT64, _FLOAT32, _SIGNED, _UNSIGNED, _BOOLEAN = range(5)
# A table starts with its number of groups, one for each type. The offsets in a group count bytes from the table.
_FUNCTION, _REFERENCES, _COUNT, _BUFFER, _VALUES, _KIND, _BYTES, _LINKS, _LINKS_END, _LOW, _HIGH = range(11)
_GROUP = 11
_LINK = 3
"""A link is a column of the row, a place in the buffer and a sign."""


class Transfer:
    """How the columns of a row reach some variables, or come from them. `verb` is Set or Get."""

    def __init__(self, library: Library, version: int, verb: str, scalars: Sequence[Scalar]) -> None:
        self.count = len(scalars)
        self._version = version
        self._arrays: list[tuple[Scalar, int]] = []
        self.plain = all(each.type in ("Real", "Float64") and len(each.starts) == 1 == each.sign for each in scalars)
        if self.plain:  # the FMU reads or writes the row itself
            self.function = library.address(verb + scalars[0].type) if scalars else 0
            self._table: Any = np.array([each.reference for each in scalars], np.uint32)
        else:
            self.function = _compiled(verb).address
            self._table = self._tabulate(library, verb, scalars)
        self.address: int = self._table.ctypes.data

    def table(self, already_set: Mapping[tuple[str, int], Sequence[float]]) -> Ints:
        """A table for one run, in which the elements of an array that have no column keep their start values."""
        table: Ints = self._table.copy()
        for scalar, offset in self._arrays:
            values = already_set.get((scalar.type, scalar.reference), scalar.starts)
            np.frombuffer(table.data, c_type(scalar.type, self._version), len(values), offset)[:] = values
        return table

    def _tabulate(self, library: Library, verb: str, scalars: Sequence[Scalar]) -> Ints:
        names = list(dict.fromkeys(each.type for each in scalars))
        table = [len(names)] + [0] * (_GROUP * len(names))
        for number, name in enumerate(names):
            size, limits = ctypes.sizeof(c_type(name, self._version)), whole_range(name, self._version)
            members = {each.reference: each for each in scalars if each.type == name}
            ends = np.cumsum([len(each.starts) for each in members.values()]).tolist()
            places = dict(zip(members, [0, *ends], strict=False))
            references = 8 * len(table)
            table += np.array([*members, *[0] * (len(members) % 2)], np.uint32).view(np.int64).tolist()
            buffer = 8 * len(table)
            table += [0] * ends[-1]
            links = len(table)
            for column, each in enumerate(scalars):
                table += [column, places[each.reference] + each.index, each.sign] if each.type == name else []
            if verb == "Set":
                self._arrays += [(x, buffer + size * places[x.reference]) for x in members.values() if x.starts[1:]]
            kind = _FLOAT64 if size == 8 else _FLOAT32
            if limits:
                kind = _BOOLEAN if name == "Boolean" else _SIGNED if limits[0] else _UNSIGNED
            # The greatest 64-bit numbers are no floats, and would round up and out of their type.
            low, high = (limits[0], limits[1] - (2047 if size == 8 else 0)) if limits else (0, 0)
            group = [library.address(verb + name), references, len(members), buffer, ends[-1], kind, size]
            group += [links, len(table), *np.array([low, high], float).view(np.int64).tolist()]
            table[1 + _GROUP * number : 1 + _GROUP * (number + 1)] = group
        return np.array(table, np.int64)


# Numbers are packed into the buffer's 64-bit words by shifts, as on every platform of FMI: little-endian.
def _set(component: int, address: int, _count: int, row: int, _values: int) -> int:
    table, values = ints_at(address), floats_at(row)
    for g in range(1, 1 + _GROUP * table[0], _GROUP):
        kind, size, buffer = table[g + _KIND], table[g + _BYTES], address + table[g + _BUFFER]
        low, high = floats_at(address)[g + _LOW], floats_at(address)[g + _HIGH]
        for link in range(table[g + _LINKS], table[g + _LINKS_END], _LINK):
            value, place = values[table[link]], table[link + 1]
            if table[link + 2] < 0:
                value = 1 - value if kind == _BOOLEAN else -value
            if kind == _FLOAT64:
                floats_at(buffer)[place] = value
                continue
            if kind == _FLOAT32:
                bits = np.int64(np.float32(value).view(np.int32))
            else:
                value = high if value > high else np.rint(value) if value > low else low
                bits = np.int64(value - 2.0**64 if value >= 2.0**63 else value)
            word, shift, mask = place * size // 8, place * size % 8 * 8, -1 if size == 8 else (1 << 8 * size) - 1
            ints_at(buffer)[word] = ints_at(buffer)[word] & ~(mask << shift) | (bits & mask) << shift
        references = address + table[g + _REFERENCES]
        status: int = call_accessor(table[g], (component, references, table[g + _COUNT], buffer, table[g + _VALUES]))
        if status & ~1:
            return status
    return 0


def _get(component: int, address: int, _count: int, row: int, _values: int) -> int:
    table, values = ints_at(address), floats_at(row)
    for g in range(1, 1 + _GROUP * table[0], _GROUP):
        kind, size, buffer = table[g + _KIND], table[g + _BYTES], address + table[g + _BUFFER]
        references = address + table[g + _REFERENCES]
        status: int = call_accessor(table[g], (component, references, table[g + _COUNT], buffer, table[g + _VALUES]))
        if status & ~1:
            return status
        for link in range(table[g + _LINKS], table[g + _LINKS_END], _LINK):
            place, spare = table[link + 1], 64 - 8 * size
            bits = ints_at(buffer)[place * size // 8] << (spare - place * size % 8 * 8) >> spare
            if kind == _FLOAT64:
                value = floats_at(buffer)[place]
            elif kind == _FLOAT32:
                value = float(np.int32(bits).view(np.float32))
            elif kind == _BOOLEAN:
                value = 1.0 if bits else 0.0
            else:
                value = bits + 2.0 ** (8 * size) if kind == _UNSIGNED and bits < 0 else float(bits)
            if table[link + 2] < 0:
                value = 1 - value if kind == _BOOLEAN else -value
            values[table[link]] = value
    return 0


@functools.cache
def _compiled(verb: str) -> Any:
    return routine(_set if verb == "Set" else _get)

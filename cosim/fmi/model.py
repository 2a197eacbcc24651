"""An FMU file as this process knows it: read, unpacked and loaded once."""

from __future__ import annotations

import functools
import math
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from cosim.declare.numbers import Choice, Distribution, extremes
from cosim.errors import BadInput, Problem, nearest, quoted
from cosim.fmi.archive import IDLE_SECONDS, Archive
from cosim.fmi.binaries import find_binaries
from cosim.fmi.description import Description, Scalar
from cosim.fmi.embedded import module_names
from cosim.fmi.layout import INTERFACES, lay_out
from cosim.fmi.library import Library, Shelf
from cosim.fmi.solver import sundials
from cosim.plant import Layout

_shelves: dict[tuple[str, str], Shelf] = {}
"""By digest, because two files with the same content share their libraries."""


class Model:
    def __init__(self, path: Path) -> None:
        self.name = path.name
        self.archive = Archive(path)
        self.description = Description(self.archive)
        exporter = (self.description.fmpy.generationTool or "").lower()
        self.leaks_thread_keys = "openmodelica" in exporter
        self.modules = module_names(self.archive.members) if "pythonfmu" in exporter else frozenset()
        """Those that it imports into this interpreter."""
        self._found: dict[str, float] = {}

    @functools.cached_property
    def layout(self) -> Layout:
        return lay_out(self.archive, self.description)

    @functools.cached_property
    def resources(self) -> bytes:
        """Where the FMU finds its files, as its version spells that."""
        folder, version = self.archive.unpack(), self.description.version
        if version == 3:
            return os.fsencode(folder / "resources") + os.sep.encode()
        return (folder if version == 1 else folder / "resources").as_uri().encode()

    def interface(self, chosen: str | None) -> str:
        offered = self.description.interfaces
        if not offered:
            raise BadInput(f"{self.name} offers neither co-simulation nor model exchange. Export it as one of them.")
        first = next(iter(offered))
        if chosen is not None and chosen not in offered:
            only = (
                f"{self.name} offers {INTERFACES[first]} only. Remove this key, or export it for {INTERFACES[chosen]}."
            )
            raise BadInput(Problem("interface", only))
        return chosen or first

    def shelf(self, interface: str) -> Shelf:
        """Unpacks, and compiles if need be. It runs none of the FMU's code."""
        offer = self.description.interfaces[interface]
        key = self.archive.digest, offer.modelIdentifier
        if time.monotonic() - self._found.get(interface, -math.inf) > IDLE_SECONDS / 10:  # keeps its folder in use
            binaries = find_binaries(self.archive, self.description, interface)
            load = functools.partial(Library, title=self.name, version=self.description.version, identifier=key[1])
            ours = self.description.fmpy.generationTool == "cosim"
            stateless = False if offer.canBeInstantiatedOnlyOncePerProcess else True if ours else None
            _shelves.setdefault(key, Shelf(binaries, load, stateless)).candidates = binaries
            self._found[interface] = time.monotonic()
        return _shelves[key]

    def problems(self, interface: str | None, values: Mapping[str, float | str]) -> Iterator[Problem]:
        """What stands in the way of a run, under the keys `path`, `interface` and `parameters`."""
        try:
            self.shelf(self.interface(interface))
            if self.interface(interface) == "me":
                sundials()
        except BadInput as error:
            yield from (problem if problem.path else problem.under("path") for problem in error.problems)
        scalars = self.description.scalars
        for name, value in values.items():
            if name not in scalars:
                settable = (each.name for each in scalars.values() if each.settable)
                fault = f"is not a variable of {self.name}. {nearest(name, settable)}"
            else:
                fault = _misfit(self.description.target(name), value)
            if fault:
                yield Problem(("parameters", name), f"{quoted(name)} {fault}")


def _misfit(scalar: Scalar, value: float | str | Distribution) -> str:
    if scalar.causality == "structuralParameter":
        return "is a structural parameter, which sizes other variables. Export the FMU with the value that you need."
    if not scalar.settable:
        return "is computed by the FMU or constant, and takes no value. Set the parameters that it follows from."
    if scalar.type == "String":
        if len(scalar.starts) > 1:
            return "is part of an array of texts, which can't be set. Export the FMU with the value that you need."
        return "" if isinstance(value, str) else "takes text in quotes, not a number."
    if isinstance(value, str):
        return f"takes a number, not {quoted(value)}."
    variable, (least, most) = scalar.variable, extremes(value)
    if variable.whole and not all(float(x).is_integer() for x in _possible(value)):
        return "takes whole numbers only. Give one, or several as { choice = [1, 2] }."
    if variable.low is not None and least < variable.low:
        return f"must be at least {variable.low:g}, not {least:g}."
    if variable.high is not None and most > variable.high:
        return f"must be at most {variable.high:g}, not {most:g}."
    return ""


def _possible(value: float | Distribution) -> tuple[float, ...]:
    if isinstance(value, Choice):
        return value.values
    return (value.quantile(0), value.quantile(2**-0.5)) if isinstance(value, Distribution) else (value,)


def model_at(path: Path) -> Model:
    """Read again only when the file has changed."""
    try:
        stamp = path.stat()
    except OSError as error:
        raise BadInput(f"{quoted(path)} can't be read: {error.strerror}.") from None
    return _read(path, stamp.st_ino, stamp.st_size, stamp.st_mtime_ns)


@functools.lru_cache(maxsize=32)
def _read(path: Path, *_stamp: int) -> Model:
    return Model(path)

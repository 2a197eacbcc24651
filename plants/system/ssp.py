"""An SSP 1.0 package, flattened into FMUs, their start values and their connections.

FMPy's reader is not used, since it passes over transformations and inline parameter mappings without a word.
"""

from __future__ import annotations

import functools
import posixpath
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lxml import etree

from cosim.errors import BadInput, Problem, located, nearest, quoted, warn
from cosim.fmi.archive import Archive
from cosim.plant import Plant
from plants.fmu import Fmu
from plants.system.wiring import Connection

Node = tuple[str, str]
"""An element's dotted name, empty for the top system, and one of its connectors."""
Line = tuple[float, float]
"""A factor and an offset."""
_INTERFACES = {"any": None, "CoSimulation": "cs", "ModelExchange": "me"}
_DIMENSIONS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")


class _SspArchive(Archive):
    index, noun = "SystemStructure.ssd", "SSP package"


def read_package(path: Path) -> Package:
    stamp = path.stat()
    return _read(path, stamp.st_mtime_ns, stamp.st_size)


@functools.lru_cache(maxsize=8)
def _read(path: Path, *_stamp: int) -> Package:
    with _sound(path):
        return Package(_SspArchive(path))


@contextmanager
def _sound(path: Path) -> Iterator[None]:
    try:
        yield
    except BadInput:
        raise
    except (etree.XMLSyntaxError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise BadInput(f"{path.name} is not a sound SSP package: {cause}. Export it again.") from None


def _within(outer: str, name: str) -> str:
    return f"{outer}.{name}" if outer and name else outer or name


def _line(holder: Any) -> Line | None:
    for kind in "Boolean", "Integer", "Enumeration":
        if holder.find(f"{{*}}{kind}MappingTransformation") is not None:
            raise BadInput(f"it has a {kind}MappingTransformation, which can't be run. Put that into an FMU.")
    found = holder.find("{*}LinearTransformation")
    return None if found is None else (float(found.get("factor", 1)), float(found.get("offset", 0)))


def _then(first: Line | None, second: Line | None) -> Line | None:
    return (second[0] * first[0], second[0] * first[1] + second[1]) if first and second else first or second


class Package:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        root = self._xml(_SspArchive.index)
        self._units = {unit.get("name"): unit.find("{*}BaseUnit") for unit in root.iterfind("{*}Units/{*}Unit")}
        self._components: dict[str, tuple[str, str | None]] = {}
        self._connectors: dict[Node, tuple[str, str]] = {}
        self._links: dict[Node, list[tuple[Node, Any]]] = defaultdict(list)
        self._bound: list[tuple[str, float | str, str]] = []
        self._add_system(root.find("{*}System"), "", {})
        self.connections: dict[str, Connection] = {}
        for node, (kind, _) in self._connectors.items():
            if (kind == "output" and node[0] in self._components) or (kind == "input" and not node[0]):
                for (part, name), line in self._reached(node):
                    if (rival := self.connections.get(f"{part}.{name}")) is not None:
                        both = f"{quoted(rival.source)} and {quoted(_within(*node))}"
                        raise BadInput(f"{both} both drive {quoted(f'{part}.{name}')}. Remove one connection.")
                    factor, offset = line or (None, 0.0)
                    self.connections[f"{part}.{name}"] = Connection(source=_within(*node), factor=factor, offset=offset)
            elif kind in ("calculatedParameter", "inout") and any(self._reached(node)):
                raise BadInput(f"it connects the {kind} {quoted(_within(*node))}. Only outputs can drive inputs.")
        self.inputs = tuple(dict.fromkeys(n for part, n in self._connectors if not part and self._drives(n)))

    def _drives(self, name: str) -> bool:
        return any(connection.source == name for connection in self.connections.values())

    def _member(self, source: str) -> str:
        if (name := posixpath.normpath(unquote(source))) not in self._archive.members:
            raise BadInput(f"it refers to {quoted(source)}, which is not inside it. Pack that file into it.")
        return name

    def _xml(self, source: str) -> Any:
        parser = etree.XMLParser(remove_comments=True, remove_pis=True, resolve_entities=False)
        return etree.fromstring(self._archive.read(self._member(source)), parser)

    def _add_system(self, system: Any, name: str, dictionaries: Mapping[str, str]) -> None:
        own = (each.get("name") for each in system.iterfind("{*}SignalDictionaries/{*}SignalDictionary"))
        dictionaries = {**dictionaries, **{each: f"{name}/{each}" for each in own}}
        self._add_connectors(system, name)
        for element in system.iterfind("{*}Elements/*"):
            inner, tag = _within(name, element.attrib["name"]), etree.QName(element).localname
            if tag == "System":
                self._add_system(element, inner, dictionaries)
                continue
            connectors = self._add_connectors(element, inner)
            if tag == "SignalDictionaryReference":
                for each in connectors:
                    self._link((inner, each), (dictionaries[element.get("dictionary")], each), None)
            elif element.get("type", "application/x-fmu-sharedlibrary") == "application/x-fmu-sharedlibrary":
                interface = _INTERFACES[element.get("implementation", "any")]
                self._components[inner] = self._member(element.attrib["source"]), interface
                self._bind(element, inner)
            else:
                raise BadInput(f"its component {quoted(inner)} is not an FMU. Export it as one, or as a subsystem.")
        for link in system.iterfind("{*}Connections/{*}Connection"):
            start, end = (
                (_within(name, link.get(f"{side}Element", "")), link.attrib[f"{side}Connector"])
                for side in ("start", "end")
            )
            for node in start, end:
                if node not in self._connectors:
                    raise BadInput(f"it connects {quoted(_within(*node))}, which is not a connector. Declare it.")
            self._link(start, end, link)
        self._bind(system, name)  # last, since an outer binding overrides an inner one

    def _add_connectors(self, element: Any, name: str) -> list[str]:
        found = list(element.iterfind("{*}Connectors/{*}Connector"))
        for each in found:
            unit = next((typed.get("unit", "") for typed in each.iterfind("{*}Real")), "")
            self._connectors[name, each.attrib["name"]] = each.attrib["kind"], unit
        return [each.attrib["name"] for each in found]

    def _link(self, one: Node, other: Node, link: Any) -> None:
        """A connection's start and end say nothing of which way the data flows."""
        self._links[one].append((other, link))
        self._links[other].append((one, link))

    def _reached(self, source: Node) -> Iterator[tuple[Node, Line | None]]:
        """The components' connectors that a value flows to, each with what is done to it on the way."""
        seen, ahead = {source}, list[tuple[Node, Line | None]]([(source, None)])
        while ahead:
            node, line = ahead.pop()
            for other, link in self._links[node]:
                if other not in seen:
                    seen.add(other)
                    onward = line if link is None else _then(line, self._change(node, other, link))
                    if other[0] in self._components:
                        yield other, onward
                    else:
                        ahead.append((other, onward))

    def _change(self, start: Node, end: Node, link: Any) -> Line | None:
        if link.get("suppressUnitConversion") in ("true", "1"):
            return _line(link) or (1.0, 0.0)
        return _then(self._conversion(self._connectors[start][1], self._connectors[end][1], end), _line(link))

    def _conversion(self, given: str, wanted: str, to: Node) -> Line | None:
        if not given or not wanted or given == wanted:
            return None
        one, other = self._units.get(given), self._units.get(wanted)
        if one is None or other is None or any(int(one.get(d, 0)) != int(other.get(d, 0)) for d in _DIMENSIONS):
            units = f"a value in {quoted(given)} goes to {quoted(_within(*to))} in {quoted(wanted)}"
            raise BadInput(f"{units}, and its Units give no way from one to the other. Correct or define them.")
        factor = float(other.get("factor", 1))
        return float(one.get("factor", 1)) / factor, (
            float(one.get("offset", 0)) - float(other.get("offset", 0))
        ) / factor

    def _held(self, holder: Any, inline: str) -> Any:
        """What an element holds inline, or in the file that it names."""
        if holder is not None and holder.get("source"):
            if holder.get("sourceBase") == "component":
                raise BadInput("it keeps parameters inside an FMU, which can't be read. Move them into the package.")
            return self._xml(holder.get("source"))
        return None if holder is None else holder.find(inline)

    def _bind(self, element: Any, name: str) -> None:
        for binding in element.iterfind("{*}ParameterBindings/{*}ParameterBinding"):
            mapping = self._held(binding.find("{*}ParameterMapping"), "{*}ParameterMapping")
            entries = [] if mapping is None else mapping.findall("{*}MappingEntry")
            values = self._held(binding, "{*}ParameterValues/{*}ParameterSet")
            for parameter in [] if values is None else values.iterfind("{*}Parameters/{*}Parameter"):
                own, typed = binding.get("prefix", "") + parameter.attrib["name"], parameter[0]
                kind, text = etree.QName(typed).localname, typed.attrib["value"]
                value = text if kind in ("String", "Enumeration") else float({"true": 1, "false": 0}.get(text, text))
                mapped = [(each.attrib["target"], each) for each in entries if each.get("source") == own]
                for target, entry in mapped or [(own, None)]:
                    line = None if entry is None else _line(entry)
                    unit = (
                        "" if entry is not None and entry.get("suppressUnitConversion") == "true" else typed.get("unit")
                    )
                    self._bound.append((_within(name, target), _through(line, value), unit or ""))

    def parts(self, parameters: Mapping[str, Any]) -> dict[str, Plant]:
        """Its FMUs with their start values, and with `parameters` over those."""
        folder = self._archive.unpack()
        plain = {name: Fmu(path=folder / source, interface=kind) for name, (source, kind) in self._components.items()}  # type: ignore[arg-type]
        settable = {
            f"{part}.{name}": (part, name, variable.unit)
            for part, layout in ((part, fmu.layout()) for part, fmu in plain.items())
            for name, variable in {**layout.readable, **layout.inputs, **layout.parameters}.items()
        }
        given: dict[str, dict[str, Any]] = {name: {} for name in plain}
        with located("path"), _sound(self._archive.path):
            for name, value, unit in self._spread():
                if name in settable:
                    part, own, wanted = settable[name]
                    given[part][own] = _through(self._conversion(unit, wanted, (part, own)), value)
                elif isinstance(value, str) and (part := next((p for p in plain if name.startswith(f"{p}.")), "")):
                    given[part][name.removeprefix(f"{part}.")] = value
                else:
                    warn(f"{self._archive.path.name} gives a value to {quoted(name)}, which none of its FMUs has.")
        for name, value in parameters.items():
            if name not in settable:
                raise BadInput(Problem(("parameters", name), f"no part has this. {nearest(name, settable)}"))
            given[settable[name][0]][settable[name][1]] = value
        return {name: fmu.replace(parameters=given[name]) for name, fmu in plain.items()}

    def _spread(self) -> Iterator[tuple[str, float | str, str]]:
        """The bound values, with those given to a system's connector passed on to the components behind it."""
        outer = {_within(*node): node for node in self._connectors if node[0] not in self._components}
        for name, value, unit in self._bound:
            if name not in outer:
                yield name, value, unit
                continue
            value = _through(self._conversion(unit, self._connectors[outer[name]][1], outer[name]), value)
            yield from ((_within(*node), _through(line, value), "") for node, line in self._reached(outer[name]))


def _through(line: Line | None, value: float | str) -> float | str:
    return value if line is None or isinstance(value, str) else line[0] * value + line[1]

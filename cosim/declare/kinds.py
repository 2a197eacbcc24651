"""Kinds: the plants, sources, faults and diagnosers that a file can name, found through entry points."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping
from importlib import metadata
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BeforeValidator

from cosim.declare.references import load_object
from cosim.declare.spec import Spec, shown
from cosim.errors import BadInput, Problem, located, nearest, quoted, warn


class Kind(Spec):
    """A component that a scenario file names with `kind = "..."`."""

    kind: ClassVar[str] = ""
    """The name in files. A class without one is named as `file.py:Class` or `module:Class`."""

    @classmethod
    def from_keys(cls, keys: dict[str, Any]) -> Self:
        return cls(**keys)


Role = TypeVar("Role", bound=Kind)


@functools.cache
def _installed() -> tuple[type[Kind], ...]:
    found: list[Any] = []
    for entry in metadata.entry_points(group="cosim.kinds"):
        try:
            loaded = entry.load()
            found += [getattr(loaded, name) for name in loaded.__all__] if inspect.ismodule(loaded) else [loaded]
        except Exception as error:  # one broken package must not take the others down
            warn(f"The kinds of {quoted(entry.value)} can't be loaded: {error!r}. Repair or remove that package.")
    return tuple(each for each in found if inspect.isclass(each) and issubclass(each, Kind) and each.kind)


def kinds_of(role: type[Role]) -> dict[str, type[Role]]:
    return {each.kind: each for each in sorted(_installed(), key=lambda each: each.kind) if issubclass(each, role)}


def find_kind(role: type[Role], name: object) -> type[Role]:
    known, noun = kinds_of(role), role.__name__.lower()
    if name is None:
        raise BadInput(Problem("kind", f"this key is required. {nearest('', known)}"))
    if isinstance(name, str) and name in known:
        return known[name]
    if not isinstance(name, str) or ":" not in name:
        raise BadInput(Problem("kind", f"{shown(name)} is not a kind of {noun}. {nearest(name, known)}"))
    with located("kind"):
        found = load_object(name)
    if not (inspect.isclass(found) and issubclass(found, role)):
        raise BadInput(Problem("kind", f"{quoted(name)} is not a {noun}. Make it a subclass of cosim.{role.__name__}."))
    return found


def build(role: type[Role], given: object) -> Role:
    """The component that a table with a `kind` describes. A component is returned as it is."""
    if isinstance(given, role):
        return given
    if not isinstance(given, Mapping):
        raise BadInput(f"must be a {role.__name__.lower()}, in a file a table with a `kind`, not {shown(given)}.")
    keys = dict(given)
    cls = find_kind(role, keys.pop("kind", None))
    if inspect.isabstract(cls):
        raise BadInput(Problem("kind", f"{cls.__name__} must define {', '.join(sorted(cls.__abstractmethods__))}."))
    return cls.from_keys(keys)


def by_kind(role: type[Any]) -> BeforeValidator:
    """For `Annotated[Role, by_kind(Role)]`: a field that takes any kind of a role, as an object or as a table."""
    return BeforeValidator(functools.partial(build, role))

"""All that users are offered, item by item. `python -m tests.offered` adds what is new to the pinned list."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import typer.main
from pydantic import BaseModel

from cosim.cli.commands import app
from cosim.reference.catalogue import catalogue

PINNED = Path(__file__).parent / "fixtures" / "offered.txt"
MANUAL = Path(__file__).parents[1] / "docs" / "python.md"
PACKAGES = ("cosim", "cosim.faults", "cosim.sources", "cosim.stages", "plants", "diagnosers")
_MADE_BY_US = {"Results", "Run", "Samples", "Script", "Setup", "Training"}


def _arguments(function):
    given = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(given):
        default = "" if each.default is each.empty else f"={each.default!r}"
        yield f"{each.name}{default}" if each.kind is each.KEYWORD_ONLY else f"{place}:{each.name}{default}"


def _constructor(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        yield from (name + "!" * field.is_required() for name, field in thing.model_fields.items())
        yield from [f"0:{thing.positional}"] * bool(thing.positional)
    elif thing.__name__ not in _MADE_BY_US and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield from _arguments(thing)


def _has(cls, member):
    declared = any(member in vars(base).get("__annotations__", ()) for base in cls.__mro__)
    source = inspect.getsource(cls)
    return hasattr(cls, member) or declared or re.search(rf"self\.{member}\b[\w., ]*(:.*)? = |def {member}\(", source)


def _members():
    for owner, members in re.findall(r"^\| `([\w.]+)` \| ((?:`\w+` )+)\|.*\|$", MANUAL.read_text("utf-8"), re.M):
        package, _, name = owner.rpartition(".")
        cls = getattr(import_module(package), name)
        for member in re.findall(r"\w+", members):
            assert _has(cls, member), f"the manual offers {owner}.{member}, which does not exist"
            yield f"{owner}.", member
            if inspect.isroutine(function := getattr(cls, member, None)) and callable(function):
                yield from ((f"{owner}.{member}()", each) for each in _arguments(function))


def _flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield "command cosim", name
        for each in command.params:
            yield from ((f"command cosim {name}", flag + "!" * each.required) for flag in each.opts)


def offered():
    """Pairs of an owner and an item. An argument has its place, if it has one, and `!` marks what is required."""
    found = {*_members(), *_flags()}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            found.add((f"{package.__name__}.", name))
            found.update((f"{package.__name__}.{name}()", each) for each in _constructor(getattr(package, name)))
    for entry in catalogue():
        owner = " ".join(filter(None, ["keys of", entry.role, entry.name]))
        found.update((owner, key.name + f"={key.default}" * bool(key.default)) for key in entry.keys)
    return found


def pinned():
    lines = (line.split(" | ") for line in PINNED.read_text("utf-8").splitlines())
    return {(owner, item) for owner, *items in lines for item in items}


if __name__ == "__main__":
    pairs = sorted(offered() | pinned())
    owners = dict.fromkeys(owner for owner, _ in pairs)
    rows = (" | ".join([owner, *(item for each, item in pairs if each == owner)]) for owner in owners)
    PINNED.write_text("".join(f"{row}\n" for row in rows), "utf-8")

"""Which files a recording names, and which part of them is healthy."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema, model_validator

from cosim.declare.references import resolve
from cosim.declare.spec import Spec
from cosim.errors import BadInput, quoted
from cosim.logs.keys import file_or_frame


def _expanded(given: Any) -> list[Any]:
    if not isinstance(given, str | os.PathLike) or not re.search(r"[*?\[]", str(given)) or resolve(given).exists():
        return [file_or_frame(given)]
    pattern = os.path.expanduser(given)  # noqa: PTH111
    found = [resolve(each) for each in glob.glob(pattern, root_dir=resolve("."), recursive=True)]  # noqa: PTH207
    if not (files := [each for each in found if each.is_file()]):
        raise BadInput(f"no file matches {quoted(resolve(given))}. A path starts from the scenario file's folder.")
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.as_posix()))


def _names(sources: list[Any]) -> list[str]:
    """The shortest that tell the logs apart: the files' stems, else with their suffixes or their folders."""
    paths = [each if isinstance(each, Path) else Path(f"log{i + 1}") for i, each in enumerate(sources)]
    for depth in range(1, max(len(path.parts) for path in paths) + 1):
        for spelt in [path.with_suffix("") for path in paths], paths:
            if len(set(names := ["/".join(path.parts[-depth:]) for path in spelt])) == len(paths):
                return names
    twice = next(path for path in paths if paths.count(path) > 1)
    raise BadInput(f"{quoted(twice.name)} is listed twice. List it once.")


def _named_sources(given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping | list | tuple) and not given:
        raise BadInput("is empty. Name at least one file.")
    if isinstance(given, Mapping):
        return {str(name): file_or_frame(each) for name, each in given.items()}
    sources = [each for part in (given if isinstance(given, list | tuple) else [given]) for each in _expanded(part)]
    return dict(zip(_names(sources), sources, strict=True))


_TEXT = {"type": "string"}
_SCHEMA = {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}, {"type": "object", "additionalProperties": _TEXT}]}
Sources = Annotated[dict[str, Any], PlainValidator(_named_sources), WithJsonSchema(_SCHEMA)]
"""Paths or DataFrames by name. The names are fixed here, since a worker's copy of a file may be called otherwise."""


class Healthy(Spec):
    """Healthy data: other files, or a part of each log, or a part of other files."""

    path: Sources | None = None
    """A file, a list or a pattern of files, or a DataFrame. By default the log that is diagnosed."""
    span: tuple[float, float] | None = None
    """From and up to which time, in seconds from the first row."""
    rows: tuple[int, int] | None = None
    """From and up to which row of data, counted from 0."""
    transposed: bool | None = None
    """Whether each line of these files is a signal. By default as for the log."""

    @model_validator(mode="after")
    def _one_part(self) -> Self:
        part = self.span or self.rows
        if self.span and self.rows:
            raise BadInput("takes `span` or `rows`. Remove one of them.")
        if self.path is None and (part is None or self.transposed is not None):
            raise BadInput("needs a `path`, or else `span` or `rows` alone.")
        if part and not 0 <= part[0] < part[1]:
            raise BadInput(f"[{part[0]:g}, {part[1]:g}] is no stretch. Give its start, from 0, and then its end.")
        return self


def _spelt_out(given: Any) -> Any:
    if isinstance(given, Healthy | Mapping):
        return given
    if isinstance(given, list | tuple) and any(isinstance(each, int | float) for each in given):
        if len(given) != 2:
            raise BadInput("a span is two times in seconds, such as [0, 400].")
        return {"span": given}
    return {"path": given}


HealthyData = Annotated[
    Healthy, BeforeValidator(_spelt_out, json_schema_input_type=Healthy | str | list[str] | tuple[float, float])
]

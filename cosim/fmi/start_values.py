"""The field that gives an FMU's variables their start values."""

from __future__ import annotations

from typing import Annotated

from pydantic import PlainValidator, WithJsonSchema

from cosim.declare.numbers import NUMBER_SCHEMA, Distribution, number_or_distribution
from cosim.errors import BadInput


def _start_value(given: object) -> float | str | Distribution:
    if isinstance(given, str):
        return given
    try:
        return float(given) if isinstance(given, bool) else number_or_distribution(given)
    except BadInput as error:
        if isinstance(given, dict) and not any(isinstance(each, list | tuple) for each in given.values()):
            raise BadInput('is a table. Put a name with dots in quotes, as in "inertia.J" = 2.') from None
        raise error from None


_SCHEMA = WithJsonSchema({"anyOf": [*NUMBER_SCHEMA["anyOf"], {"type": "boolean"}, {"type": "string"}]})
StartValue = Annotated[float | str, PlainValidator(_start_value), _SCHEMA]

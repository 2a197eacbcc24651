"""The base of everything that a scenario is made of."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from cosim.errors import BadInput, Problem, nearest, quoted, refuse

UNKNOWN_KEY = "unknown key"
_WORDING = {
    "missing": "this key is required. Add it.",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "tuple_type": "must be a list",
    "list_type": "must be a list",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_from_float": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
}


class Spec(BaseModel):
    """Parameters, declared as pydantic fields with a docstring each. Bad ones raise `BadInput`.

    Parameters are fixed once given. Any other attribute can be set, and is not part of the declaration.
    """

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
        protected_namespaces=(),
        use_attribute_docstrings=True,
    )
    positional: ClassVar[str] = ""
    """The one parameter that may be given without its name."""

    if not TYPE_CHECKING:  # type checkers derive the constructor from the fields

        def __init__(self, /, *first: Any, **keys: Any) -> None:
            cls = type(self)
            if first:
                if len(first) > 1 or not cls.positional or cls.positional in keys:
                    raise BadInput(f"{cls.__name__} takes its parameters by name: {', '.join(cls.model_fields)}.")
                keys[cls.positional] = first[0]
            problems = list(_truth_values(cls, keys))
            try:
                super().__init__(**keys)
            except ValidationError as error:
                said = {problem.path for problem in problems}
                problems += (problem for problem in _reworded(cls, error) if problem.path not in said)
            refuse(problems)

        def __setattr__(self, name: str, value: Any) -> None:
            if name in type(self).__pydantic_fields__:
                raise AttributeError(f"{name} is fixed once given. Make a changed copy with .replace({name}=...).")
            object.__setattr__(self, name, value)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some parameters changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


def _truth_values(cls: type[Spec], keys: dict[str, Any]) -> Iterator[Problem]:
    """pydantic would read `true` as the number 1."""
    for name, value in keys.items():
        if isinstance(value, bool) and name in cls.model_fields:
            expected = str(cls.model_fields[name].annotation)
            if "bool" not in expected and ("int" in expected or "float" in expected):
                yield Problem(name, f"must be a number, not {str(value).lower()}.")


def _reworded(cls: type[Spec], error: ValidationError) -> Iterator[Problem]:
    for detail in error.errors():
        key, cause = detail["loc"], detail.get("ctx", {}).get("error")
        if isinstance(cause, BadInput):
            yield from (problem.under(*key) for problem in cause.problems)
        elif isinstance(cause, Exception):
            yield Problem(key, str(cause))
        elif detail["type"] == "extra_forbidden":
            yield Problem(key, f"{UNKNOWN_KEY}. {nearest(key[-1], cls.model_fields)}")
        elif detail["type"] == "missing":
            yield Problem(key, _WORDING["missing"])
        else:
            rule = _WORDING.get(detail["type"], detail["msg"].replace("Input should", "must"))
            yield Problem(key, f"{rule}, not {shown(detail['input'])}.")


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = quoted(value) if isinstance(value, str) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."

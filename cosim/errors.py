"""What can go wrong, and how it is worded."""

from __future__ import annotations

import difflib
import json
import re
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import PurePath

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the user's input. The message gives the cause and the cure."""

    key: str | Key
    message: str
    file: str = ""
    line: int = 0

    @property
    def path(self) -> Key:
        return self.key if isinstance(self.key, tuple) else (self.key,) if self.key else ()

    def under(self, *outer: str | int) -> Problem:
        return replace(self, key=(*outer, *self.path))

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.file and self.line else self.file
        return ": ".join(part for part in (place, dotted(self.path), self.message) if part)


class BadInput(ValueError):
    """Input that is refused. `problems` lists all that is wrong with it."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem("", problems)
        self.problems = [problems] if isinstance(problems, Problem) else list(dict.fromkeys(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunFailure(RuntimeError):
    """A run that could not go on. The message says when and why."""


def failure_of(culprit: str, error: BaseException) -> RunFailure:
    """Words an exception of a component, with the place in its code if it is not one of ours."""
    if isinstance(error, RunFailure | BadInput):
        return RunFailure(f"{culprit} failed: {error}")
    frames = traceback.extract_tb(error.__traceback__)
    users = [each for each in frames if not {"site-packages", "cosim"} & set(PurePath(each.filename).parts)] or frames
    place = f" ({PurePath(users[-1].filename).name}, line {users[-1].lineno})" if users else ""
    return RunFailure(f"{culprit} raised {type(error).__name__}: {error}{place}")


class CosimWarning(UserWarning):
    """Something that makes a result less trustworthy. It is kept with the result."""


def warn(message: str) -> None:
    warnings.warn(message, CosimWarning, stacklevel=3)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gathers the cosim warnings of a block instead of showing them. The list is filled when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CosimWarning)
        yield messages
    for each in caught:
        if not issubclass(each.category, CosimWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif str(each.message) not in messages:
            messages.append(str(each.message))


def refuse(problems: Iterable[Problem]) -> None:
    if found := list(problems):
        raise BadInput(found)


@contextmanager
def located(*key: str | int) -> Iterator[None]:
    """Places the problems raised in a block under the key that holds them."""
    try:
        yield
    except BadInput as error:
        raise BadInput(problem.under(*key) for problem in error.problems) from None


def quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def dotted(key: Key) -> str:
    """A key as TOML spells it."""
    spelt = (
        f"[{part}]" if isinstance(part, int) else "." + (part if re.fullmatch(r"[\w-]+", part) else quoted(part))
        for part in key
    )
    return "".join(spelt).removeprefix(".")


def nearest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest right name or, with none close, lists some."""
    names = list(known)
    folded = {each.casefold(): each for each in reversed(names)}
    if close := difflib.get_close_matches(str(name).strip().casefold(), folded, n=1, cutoff=0.55):
        return f"Did you mean {quoted(folded[close[0]])}?"
    if not names:
        return "There is none to choose from."
    more = f" and {len(names) - 24} more" if len(names) > 24 else ""
    return f"Choose from {', '.join(map(quoted, names[:24]))}{more}."

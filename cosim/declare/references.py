"""Files and Python objects that a scenario names."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from cosim.errors import BadInput, Problem, nearest, quoted

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)
_permitted: ContextVar[dict[str, Any] | None] = ContextVar("permitted", default=None)
USER_MODULE = "_cosim_user_"


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Within the block, relative paths start from the scenario file's folder and not from the working one."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def resolve(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.normpath((_folder.get() or Path.cwd()) / os.path.expanduser(path)))  # noqa: PTH111


def existing_file(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise BadInput(f"must be a path in quotes, not {given!r}.")
    path = resolve(given)
    try:
        if path.is_file():
            return path
        folder = path.is_dir()
        beside = sorted(each.name for each in path.parent.iterdir() if each.suffix.lower() == path.suffix.lower())
    except (OSError, ValueError):
        folder, beside = False, []
    if folder:
        raise BadInput(f"{quoted(path)} is a folder. Name a file.")
    cure = nearest(path.name, beside) if beside else "A path starts from the scenario file's folder."
    raise BadInput(f"there is no file {quoted(path)}. {cure}")


@contextmanager
def loading_only(objects: Iterable[Any]) -> Iterator[None]:
    """Within the block, no module is run: a reference stands for the one of these that has its name, or is refused."""
    token = _permitted.set({getattr(each, "__name__", type(each).__name__): each for each in objects})
    try:
        yield
    finally:
        _permitted.reset(token)


def load_object(reference: str) -> Any:
    """What `file.py:name` or `module:name` stands for. Loading runs that module."""
    source, _, name = reference.rpartition(":")
    if (permitted := _permitted.get()) is not None:
        if (name := name.rpartition(".")[2]) not in permitted:
            raise BadInput(
                f"{quoted(reference)} is code, which is not run unasked. If you trust it, pass allow=[{name}]."
            )
        return permitted[name]
    try:
        module = _load_file(existing_file(source)) if source.endswith(".py") else importlib.import_module(source)
    except BadInput:
        raise
    except (Exception, SystemExit) as error:
        lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename.endswith(source)]
        place = f" (line {lines[-1]})" if lines and source.endswith(".py") else ""
        raise BadInput(f"{quoted(source)} can't be loaded: {type(error).__name__}: {error}{place}") from None
    if not hasattr(module, name):
        public = (each for each in vars(module) if not each.startswith("_"))
        raise BadInput(f"{quoted(source)} has no {quoted(name)}. {nearest(name, public)}")
    return getattr(module, name)


def _load_file(path: Path) -> ModuleType:
    import cloudpickle

    text = path.read_bytes()
    name = USER_MODULE + hashlib.sha256(bytes(path) + text).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        sys.path.insert(0, str(path.parent))  # as for a script, so that it can import the files beside it
        try:
            exec(compile(text, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(path.parent))
        cloudpickle.register_pickle_by_value(module)  # a worker on another machine has no such file
    return sys.modules[name]


def _function(given: object) -> Any:
    found = load_object(given) if isinstance(given, str) and ":" in given else given
    if not callable(found):
        raise BadInput(f'must be a function, in a file "file.py:name" or "module:name", not {given!r}.')
    return found


def call_problems(key: str, function: Callable[..., Any], *arguments: str) -> Iterator[Problem]:
    """Whether a user's function can be called with these arguments."""
    if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
        yield Problem(key, "is an `async` function, which would never be run. Remove that word.")
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments)
    except TypeError as error:
        yield Problem(key, f"must take ({', '.join(arguments)}), but that call fails: {error}.")
    except ValueError:  # a compiled function may not say what it takes
        return


_TEXT = WithJsonSchema({"type": "string"})
File = Annotated[Path, PlainValidator(existing_file), _TEXT]
"""A file that must exist. Every `Path` in a scenario is digested in the manifest and travels to workers."""
Function = Annotated[Callable[..., Any], PlainValidator(_function), _TEXT]

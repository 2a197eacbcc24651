"""Inner loops compiled by numba, which is imported only when the first one is called."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel:
    """Stands in for a numba function until it is first called."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = {"error_model": "numpy", **options}

    @functools.cached_property
    def dispatcher(self) -> Any:
        import numba

        reveal_kernels(self._function)
        return cached(functools.partial(numba.njit, **self._options), self._function)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self._function.__module__, self._function.__name__)


def _find(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def reveal_kernels(function: Callable[..., Any]) -> None:
    """Replaces the stand-ins that a function calls by name with the numba functions, which numba can type."""
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Kernel) and callee._function is not function:
            function.__globals__[name] = callee.dispatcher


def cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """numba caches beside the source, else in the user's cache folder, and raises where it can write to neither."""
    try:
        return decorator(cache=True)(function)
    except RuntimeError:
        return decorator(cache=False)(function)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, cached on disk and put off until the first call. Kernels call each other by plain name."""
    if function is None:
        return lambda later: Kernel(later, options)
    return cast(Any, Kernel(function, options))

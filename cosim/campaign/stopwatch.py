"""The time limit of a run, as the worker that makes it keeps it."""

from __future__ import annotations

import builtins
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cosim.campaign.protocol import IDLE, Beacon

_LONGEST_PAUSE = 600.0
"""Seconds. An import can hang too."""


class Stopwatch:
    """Stands still while the process compiles or imports, which a run must not be blamed for."""

    def __init__(self, beacon: Beacon, timeout: float | None) -> None:
        self._beacon, self._timeout = beacon, timeout or math.inf
        self._position, self._deadline, self._part = IDLE, math.inf, 0
        self._pauses, self._paused_at = 0, 0.0
        if timeout is not None:
            self._watch_imports()
            self._watch_compiler()

    def begin(self, position: int) -> None:
        self._position, self._deadline, self._part = position, math.inf, 0
        self._show()

    def start(self, part: int = 1) -> None:
        """It runs until the next item begins."""
        self._deadline, self._part = time.monotonic() + self._timeout, part
        self._show()

    @contextmanager
    def timed(self, part: int) -> Iterator[None]:
        self.start(part)
        try:
            yield
        finally:
            self.begin(self._position)

    def _show(self) -> None:
        self._beacon.show(self._position, self._deadline + (_LONGEST_PAUSE if self._pauses else 0), self._part)

    def _pause(self) -> None:
        self._pauses += 1
        if self._pauses == 1:
            self._paused_at = time.monotonic()
            self._show()

    def _resume(self) -> None:
        self._pauses -= 1
        if not self._pauses:
            self._deadline += time.monotonic() - self._paused_at
            self._show()

    def _watch_imports(self) -> None:
        importing = builtins.__import__

        def paused(*arguments: Any, **keys: Any) -> Any:
            self._pause()
            try:
                return importing(*arguments, **keys)
            finally:
                self._resume()

        builtins.__import__ = paused

    def _watch_compiler(self) -> None:
        """numba holds one lock both to compile and to load from its cache."""
        from numba.core import event

        pause, resume = self._pause, self._resume

        class Listener(event.Listener):  # type: ignore[misc]
            def on_start(self, _event: object) -> None:
                pause()

            def on_end(self, _event: object) -> None:
                resume()

        event.register("numba:compiler_lock", Listener())

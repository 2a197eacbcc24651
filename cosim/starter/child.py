"""A process that calls functions for us, and may crash or hang.

It is a fresh interpreter. One of `multiprocessing` would run the user's script again.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

_T = TypeVar("_T")
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from cosim.starter.child import serve; serve()"


class Child:
    """It works in a temporary folder and prints nowhere. After a crash or a hang, the next call starts another."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._process: subprocess.Popen[bytes] | None = None

    def call(self, function: Callable[..., _T], *arguments: Any, seconds: float) -> _T:
        """Raises what the function raises, `TimeoutError` after `seconds`, and `ChildProcessError` at a crash."""
        process = self._process or self._start()
        assert process.stdin is not None
        with contextlib.suppress(OSError):  # it has died, which the wait below finds
            process.stdin.write(pickle.dumps((function, arguments)))
            process.stdin.flush()
        try:
            reply: tuple[_T] | Exception | None = self._replies.get(timeout=seconds)
        except queue.Empty:
            self._stop()
            raise TimeoutError(f"it gave no answer in {seconds:g} s") from None
        if reply is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(5)
            self._stop()
            raise ChildProcessError(f"it crashed, with exit code {process.returncode}")
        if isinstance(reply, Exception):
            raise reply
        return reply[0]

    def close(self) -> None:
        self._stop()
        self._folder.cleanup()

    def _start(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-c", _PROGRAM, *(str(Path(each).absolute()) for each in sys.path)]
        pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nowhere, cwd=self._folder.name)
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_collect, args=(self._process.stdout, self._replies), daemon=True).start()
        return self._process

    def _stop(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()
            assert process.stdin is not None
            with contextlib.suppress(OSError):
                process.stdin.close()


def _collect(pipe: IO[bytes], replies: queue.SimpleQueue[Any]) -> None:
    with contextlib.suppress(Exception), pipe:
        while True:
            replies.put(pickle.load(pipe))
    replies.put(None)


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for descriptor in 0, 1:  # so that no FMU reads or writes the pipes
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    with contextlib.suppress(EOFError):
        while True:
            function, arguments = pickle.load(requests)
            try:
                reply = pickle.dumps((function(*arguments),))
            except Exception as error:
                reply = _portable(error)
            replies.write(reply)
            replies.flush()


def _portable(error: Exception) -> bytes:
    error.add_note(traceback.format_exc())
    try:
        pickle.loads(pickled := pickle.dumps(error))
    except Exception:
        return pickle.dumps(RuntimeError(str(error)))
    return pickled

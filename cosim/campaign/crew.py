"""The worker processes of one campaign on one machine."""

from __future__ import annotations

import contextlib
import itertools
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from cosim.campaign import reaper
from cosim.campaign.parcel import Parcel
from cosim.campaign.process import Process, detached
from cosim.campaign.protocol import IDLE, Batch, Death, Done
from cosim.campaign.tasks import Update
from cosim.errors import BadInput

_BYTES_SHOWN = 20_000
_STARTS = 3


class Crew:
    """Has a process for each thread that is in `call`, and replaces those that die."""

    def __init__(self, parcel: Parcel) -> None:
        self._lock, self._numbers = threading.Lock(), itertools.count()
        self._idle: list[Process] = []
        self._busy: set[Process] = set()
        self._closed, self._crashed, self._shown = False, False, 0
        self._folder = Path(tempfile.mkdtemp(prefix="cosim-workers-"))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self._reaper = detached([sys.executable, "-I", "-S", reaper.__file__, str(self._folder)], bufsize=0, **quiet)
        try:
            self._parcel = parcel.unloaded(self._folder)
        except BaseException:
            self.close()
            raise

    def hire(self, count: int) -> None:
        """Starts processes ahead of their first batch."""
        with self._lock:
            for _ in range(count):
                self._idle.append(self._started())

    def call(self, updates: Sequence[Update], batch: Batch, abandoned: Callable[[], bool] = bool) -> Done | Death:
        """A process that dies outside any item is no item's fault, and another is tried."""
        for _ in range(_STARTS):
            with self._lock:
                if self._closed or abandoned():
                    raise BadInput("the campaign has ended.")
                process = self._idle.pop() if self._idle else self._started()
                self._busy.add(process)
            try:
                reply = process.call(self._parcel, updates, batch, abandoned)
            finally:
                self._release(process, process.sound)
            self._crashed |= isinstance(reply, Death) and reply.loss.status == "crashed" and not reply.from_outside
            if isinstance(reply, Done) or reply.position != IDLE:
                return reply
            cause = reply.loss.cause
        raise BadInput(f"a worker can't be started: {cause}. See what it printed above.")

    def close(self) -> None:
        with self._lock:
            self._closed, idle, self._idle = True, self._idle, []
            for process in *self._busy, *idle:
                process.kill()
        for process in idle:
            self._release(process, sound=False)
        with self._lock:
            assert self._reaper.stdin is not None
            self._reaper.stdin.close()
        self._reaper.wait()

    def _started(self) -> Process:
        process = Process(self._folder / str(next(self._numbers)), self._heard, self._crashed)
        self._tell_reaper(process.id)
        return process

    def _release(self, process: Process, sound: bool) -> None:
        with self._lock:
            self._busy.discard(process)
            if sound and not self._closed:
                self._idle.append(process)
                return
            process.kill()
            self._tell_reaper(-process.id)
        process.close()

    def _tell_reaper(self, number: int) -> None:
        with contextlib.suppress(OSError, ValueError):
            assert self._reaper.stdin is not None
            self._reaper.stdin.write(b"%d\n" % number)

    def _heard(self, chunk: bytes) -> None:
        """Standard output is for the tables, and an FMU that prints in every step must not flood a log."""
        if (room := _BYTES_SHOWN - self._shown) > 0:
            self._shown += len(chunk)
            end = "\n(The workers print more, which is not shown.)\n" if len(chunk) >= room else ""
            with contextlib.suppress(OSError, ValueError, AttributeError):
                sys.stderr.write(chunk[:room].decode(errors="replace") + end)

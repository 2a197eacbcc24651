"""Where batches are sent: the interface, and this machine's cores."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Protocol

from cosim.campaign.crew import Crew
from cosim.campaign.parcel import Parcel
from cosim.campaign.protocol import Batch, Death, Done
from cosim.campaign.tasks import Update


class Pool(Protocol):
    batch_seconds: float
    """How long a batch should take, for the cost of sending it not to matter."""

    def slots(self) -> int:
        """How many batches it can work on at once."""

    def share(self, updates: Sequence[Update]) -> None:
        """For every batch from here on."""

    def submit(self, batch: Batch) -> None: ...

    def finished(self, seconds: float) -> list[tuple[Batch, Done | Death]]:
        """Waits up to so long for at least one."""

    def close(self) -> None:
        """Ends the workers, whatever they are doing."""


class LocalPool:
    batch_seconds = 0.2

    def __init__(self, parcel: Parcel, workers: int, at_once: int) -> None:
        """Starts `at_once` processes, and the others when there is work for them."""
        self._crew, self._workers = Crew(parcel), workers
        self._threads = ThreadPoolExecutor(workers, "cosim")
        self._updates: list[Update] = []
        self._pending: dict[Future[Done | Death], Batch] = {}
        try:
            self._crew.hire(min(workers, at_once))
        except BaseException:
            self.close()
            raise

    def slots(self) -> int:
        return self._workers

    def share(self, updates: Sequence[Update]) -> None:
        self._updates = [*self._updates, *updates]

    def submit(self, batch: Batch) -> None:
        self._pending[self._threads.submit(self._crew.call, self._updates, batch)] = batch

    def finished(self, seconds: float) -> list[tuple[Batch, Done | Death]]:
        done, _ = wait(self._pending, seconds, FIRST_COMPLETED)
        return [(self._pending.pop(future), future.result()) for future in done]

    def close(self) -> None:
        self._crew.close()
        self._threads.shutdown(cancel_futures=True)


def usable_cores() -> int:
    """A container may see all of a machine's cores, and be allowed the time of a few."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores

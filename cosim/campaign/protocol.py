"""What passes between a campaign and a worker process: messages through pipes, and a beacon in shared memory."""

from __future__ import annotations

import math
import mmap
import pickle
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from cosim.campaign.parcel import Parcel

_LENGTH, _BEACON = struct.Struct("<Q"), struct.Struct("<qdq")
IDLE = -1


class Batch(NamedTuple):
    work: Callable[[Any, Any], Any]
    """Is called with the worker's `Site` and an item."""
    items: Sequence[Any]
    seconds: float
    """After so long a worker hands back what it has."""


class Request(NamedTuple):
    """Its answer is `Done`, or `BadInput`, or the exit status of a copy of the worker that ended in an item."""

    parcel: Parcel | None
    """In a worker's first request only."""
    updates: Sequence[Any]
    batch: Batch
    after_crash: bool
    """Whether a run has ended another worker of this campaign."""


class Done(NamedTuple):
    results: list[Any]
    """For the first items of the batch."""
    seconds: float


class Loss(NamedTuple):
    """An item that gave no result."""

    status: Literal["failed", "crashed", "timeout"]
    cause: str
    part: int = 0
    """Which timed part of the item it was in, counted from 1. 0 is none."""


class Death(NamedTuple):
    """The process ended in the item at `position`. The results of the batch went with it."""

    position: int
    loss: Loss
    from_outside: bool
    """Whether it was killed, which is no fault of the item."""


def send(pipe: IO[bytes], message: object) -> None:
    pickled = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    pipe.write(_LENGTH.pack(len(pickled)))
    pipe.write(pickled)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """Raises `EOFError` once the other end is gone."""
    if len(head := pipe.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(head)
        if len(pickled := pipe.read(length)) == length:
            return pickle.loads(pickled)
    raise EOFError


class Beacon:
    """Shows which item a worker is in, and until when it may be. It outlasts a crash, and costs no system call."""

    def __init__(self, path: Path) -> None:
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), _BEACON.size)

    @classmethod
    def create(cls, path: Path) -> Beacon:
        path.write_bytes(_BEACON.pack(IDLE, math.inf, 0))
        return cls(path)

    def show(self, position: int, deadline: float, part: int) -> None:
        """The deadline is on `time.monotonic`, which all processes of a machine share."""
        self._memory[:] = _BEACON.pack(position, deadline, part)

    def read(self) -> tuple[int, float, int]:
        while (seen := self._memory[:]) != self._memory[:]:  # it was being written
            pass
        position, deadline, part = _BEACON.unpack(seen)
        return position, deadline, part

    def close(self) -> None:
        self._memory.close()

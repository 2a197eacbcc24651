"""Batches on the workers of a Dask cluster, each of which keeps a crew of its own for the campaign."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from cosim.campaign.crew import Crew
from cosim.campaign.parcel import Parcel
from cosim.campaign.protocol import Batch, Death, Done
from cosim.campaign.tasks import Update
from cosim.errors import BadInput, quoted

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_COUNTS = 2.0
_SECONDS_IDLE = 20.0
"""A crew that has had no batch for this long is dismissed, in case its campaign was killed."""


def _flavour() -> str:
    import platform
    from importlib import metadata

    return f"cosim {metadata.version('cosim-fdi')} on Python {'.'.join(platform.python_version_tuple()[:2])}"


class ClusterPool:
    batch_seconds = 1.0

    def __init__(self, parcel: Parcel, scheduler: Any, most: int | None) -> None:
        """`scheduler` is an address, or a client, which is left open."""
        self._own = isinstance(scheduler, str)
        self._client = _connected(scheduler) if self._own else scheduler
        self._most, self._name, self._flavour = most, f"cosim-{uuid.uuid4().hex}", _flavour()
        self._slots, self._counted = 0, -_SECONDS_BETWEEN_COUNTS
        self._pending: dict[str, tuple[Any, Batch]] = {}
        self._ready: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._cargo = [self._shipped(parcel)]

    def _shipped(self, cargo: object) -> Any:
        """As the result of a task, which the scheduler can make again. Scattered data is lost with its worker."""
        with self._answering(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_cosim_cargo, _Sealed(cargo), pure=False)

    def slots(self) -> int:
        if time.monotonic() > self._counted + _SECONDS_BETWEEN_COUNTS or not self._slots:
            with self._answering():
                self._slots = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return min(self._slots, self._most or self._slots)

    def share(self, updates: Sequence[Update]) -> None:
        self._cargo.append(self._shipped(list(updates)))

    def submit(self, batch: Batch) -> None:
        order = _Sealed((self._name, self._flavour, batch))
        with self._answering(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(_cosim_batch, order, *self._cargo, pure=False)
        self._pending[future.key] = future, batch
        future.add_done_callback(self._ready.put)

    def finished(self, seconds: float) -> list[tuple[Batch, Done | Death]]:
        ready = []
        with contextlib.suppress(queue.Empty):
            ready.append(self._ready.get(timeout=seconds))
            while True:
                ready.append(self._ready.get_nowait())
        with self._answering():
            if self._client.status != "running":
                raise ConnectionError("the scheduler is gone")
            replies = self._client.gather(ready) if ready else []
        return [(self._pending.pop(each.key)[1], reply.content) for each, reply in zip(ready, replies, strict=True)]

    def close(self) -> None:
        with contextlib.suppress(Exception):  # where the cluster does not answer, idle crews dismiss themselves
            if self._client.status == "running":
                self._client.cancel([future for future, _ in self._pending.values()] + self._cargo)
                self._client.run(_dismiss, self._name, on_error="ignore", callback_timeout=_SECONDS_TO_CONNECT)
        if self._own:
            with contextlib.suppress(Exception):
                self._client.close(timeout=2)

    @contextlib.contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except BadInput:
            raise
        except Exception as error:
            cure = "The scheduler and its workers need cosim installed. The runs so far are kept for the same command."
            raise BadInput(f"the cluster has failed: {type(error).__name__}: {error}. {cure}") from None


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BadInput("a scheduler needs Dask. Install it with: pip install 'cosim-fdi[cluster]'") from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except Exception as error:
        cure = "Give the address that `dask scheduler` prints, such as tcp://host:8786."
        raise BadInput(f"the scheduler {quoted(address)} can't be reached: {error}. {cure}") from None


class _Sealed:
    """Dask looks through lists and tuples for tasks and keys, which is slow and may mistake a user's name for one."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _cosim_cargo(sealed: _Sealed) -> _Sealed:
    return sealed


@dataclass
class _Post:
    """A crew on a Dask worker."""

    crew: Crew
    batches: int = 0
    timer: threading.Timer | None = None


_posts: dict[str, _Post] = {}
_lock = threading.Lock()


def _cosim_batch(order: _Sealed, parcel: _Sealed, *updates: _Sealed) -> _Sealed:
    from distributed import get_worker

    name, flavour, batch = order.content
    worker = get_worker()
    if flavour != _flavour():
        raise BadInput(f"the worker {worker.address} has {_flavour()}, not {flavour}. Install the same everywhere.")
    task = worker.state.tasks[worker.get_current_task()]
    with _lock:
        post = _posts[name] = _posts.get(name) or _Post(Crew(parcel.content))
        post.batches += 1
        if post.timer is not None:
            post.timer.cancel()
    try:
        # Dask can't stop a task. It marks one that is no longer wanted, as when the client has died.
        known = [update for each in updates for update in each.content]
        return _Sealed(post.crew.call(known, batch, lambda: task.state == "cancelled"))
    finally:
        with _lock:
            post.batches -= 1
            if not post.batches and name in _posts:
                post.timer = threading.Timer(_SECONDS_IDLE, _dismiss, (name, False))
                post.timer.daemon = True
                post.timer.start()


def _dismiss(name: str, even_if_busy: bool = True) -> None:
    with _lock:
        if (post := _posts.get(name)) is None or (post.batches and not even_if_busy):
            return
        del _posts[name]
        if post.timer is not None:
            post.timer.cancel()
    post.crew.close()

"""One measured ratio, and how its two sides are timed."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    work: str
    against: str
    ours: float
    peer: float
    unit: str
    """Of `ours` and `peer`, each a cost: less is better."""
    must: float | None = None
    """The least `peer / ours` that is acceptable. "Within 2 times" is 0.5."""
    aim: float | None = None

    @property
    def ratio(self) -> float:
        return self.peer / self.ours


def least_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The processor seconds of the quickest of several calls, after one that compiles and fills caches."""
    work()
    spent = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        spent.append(time.process_time() - began)
    return min(spent)

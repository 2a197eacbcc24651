"""The keys that go with a linear model: its noises and its start."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cosim.arrays import Floats
from cosim.diagnosis.samples import Wiring
from cosim.errors import Problem
from cosim.statespace import Rows, covariance, covariance_problems

NO_SENSOR = Problem("outputs", "there is no sensor to watch. Add one, or list it here.")


def state_names(states: int) -> list[str]:
    return [f"x{a + 1}" for a in range(states)]


def start(x0: tuple[float, ...] | None, P0: Rows | None, states: int) -> tuple[Floats, Floats]:
    return np.zeros(states) if x0 is None else np.array(x0), covariance(P0 or ((1.0,),), states)


def start_problems(x0: tuple[float, ...] | None, P0: Rows | None, states: int) -> Iterator[Problem]:
    if x0 is not None and len(x0) != states:
        yield Problem("x0", f"has {len(x0)} numbers, but must have {states}: one for each state.")
    yield from covariance_problems("P0", P0, states, "state")


def noise_problems(Q: Rows | None, R: Rows | None, states: int, wiring: Wiring) -> Iterator[Problem]:
    yield from covariance_problems("Q", Q, states, "state")
    yield from covariance_problems("R", R, len(wiring.outputs), "sensor", definite=True)

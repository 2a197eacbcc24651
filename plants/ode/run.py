"""Integration from sample to sample, stopping at each event."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import integrate

from cosim.arrays import Floats
from cosim.clock import SECOND, RegularClock
from cosim.errors import RunFailure, failure_of
from cosim.plant import PlantRun, Setup

if TYPE_CHECKING:
    from plants.ode.plant import Ode

_MOST_EVENTS = 1_000
_MOST_STEPS = 100_000
_STEP_AFTER_EVENT = 1e-7
"""As a share of the period. The state leaves the guard before a long step could carry it back unseen."""


class OdeRun(PlantRun):
    def __init__(self, plant: Ode, setup: Setup) -> None:
        self._plant, self._clock = plant, RegularClock(setup.period, 0)
        self._parameters = {**plant.parameters, **setup.parameters}
        self._state, self._inputs = np.array(plant.x0, float), np.zeros(len(plant.inputs))
        self._driven = [plant.inputs.index(name) for name in setup.inputs]
        names = [*plant.state_names, *((plant.outputs or ()) if plant.output else ())]
        self._reads = [names.index(name) for name in setup.reads]
        self._armed = [False] * len(plant.events)
        self._step: float | None = None
        self._failure = RunFailure("the plant stopped")

    def try_out(self) -> None:
        with np.errstate(all="ignore"):
            self._derivative(0.0, self._state)
            self._signals(0.0)
            self._guards(0.0, self._state)

    def advance(self, first: int, applied: Floats, true: Floats) -> int:
        for row in range(len(true)):
            time = self._clock.tick(first + row) / SECOND
            try:
                with np.errstate(all="ignore"):
                    if first + row:
                        self._inputs[self._driven] = applied[row]
                        self._integrate(self._clock.tick(first + row - 1) / SECOND, time)
                    true[row] = self._signals(time)[self._reads]
            except Exception as error:
                self._failure = failure_of("the plant", error)
                return row
        return len(true)

    def explain_stop(self, sample: int) -> None:
        raise self._failure

    def set_parameter(self, name: str, value: float) -> None:
        self._parameters[name] = value

    def _call(self, key: str, function: Callable[..., Any], time: float, state: Floats, size: int) -> Floats:
        given = np.array(function(time, state.copy(), self._inputs, self._parameters), float).ravel()
        if len(given) != size:
            raise RunFailure(f"`{key}` gives {len(given)} numbers, and must give {size}")
        return given

    def _derivative(self, time: float, state: Floats) -> Floats:
        return self._call("derivative", self._plant.derivative, time, state, len(state))

    def _signals(self, time: float) -> Floats:
        if (output := self._plant.output) is None:
            return self._state
        return np.append(self._state, self._call("output", output, time, self._state, len(self._plant.outputs or ())))

    def _guards(self, time: float, state: Floats) -> list[bool]:
        """Which are above zero."""
        return [self._call("guard", event.guard, time, state, 1)[0] > 0 for event in self._plant.events]

    def _fallen(self, above: list[bool]) -> int | None:
        return next(
            (i for i, (was, still) in enumerate(zip(self._armed, above, strict=True)) if was and not still), None
        )

    def _integrate(self, time: float, end: float) -> None:
        for _ in range(_MOST_EVENTS):
            above = self._guards(time, self._state)  # a new input, a new parameter or a reset can trip a guard too
            if (fallen := self._fallen(above)) is not None:
                self._armed[fallen], self._step = False, _STEP_AFTER_EVENT * self._clock.period
                self._state = self._call("reset", self._plant.events[fallen].reset, time, self._state, len(self._state))
            elif time < end:
                self._armed = above
                time = self._solve(time, end)
            else:
                return
        raise RunFailure(f"it has over {_MOST_EVENTS} events in one period. Give its guards hysteresis, or a rest")

    def _solve(self, time: float, end: float) -> float:
        """Goes to the end, or to just after the first guard falls, and returns that time."""
        if not np.isfinite(self._derivative(time, self._state)).all():
            raise RunFailure("it diverged: its derivative is not finite")
        tolerance, step = self._plant.tolerance, self._step and min(self._step, end - time)
        method = getattr(integrate, self._plant.method)
        solver = method(self._derivative, time, self._state, end, rtol=tolerance, atol=tolerance / 100, first_step=step)
        for _ in range(_MOST_STEPS):
            if (message := solver.step()) is not None:
                raise RunFailure(f"it diverged, or its solver can't go on: {message}")
            above = self._guards(solver.t, solver.y)
            if self._fallen(above) is not None:
                return self._locate(solver.dense_output(), solver.t_old, solver.t, solver.y)
            self._armed, self._state, self._step = above, solver.y, solver.h_abs
            if solver.status == "finished":
                return end
        raise RunFailure(f'it takes over {_MOST_STEPS} steps in one period. If it is stiff, set method = "Radau"')

    def _locate(self, path: Callable[[float], Floats], before: float, after: float, state: Floats) -> float:
        """Bisects, since the answer must lie on the far side of the guard, which a root finder does not promise."""
        while after - before > 1e-12 * self._clock.period and before < (middle := (before + after) / 2) < after:
            if self._fallen(self._guards(middle, path(middle))) is None:
                before = middle
            else:
                after, state = middle, path(middle)
        self._state = state
        return after

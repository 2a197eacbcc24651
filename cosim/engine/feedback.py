"""The way back from diagnosers to scripts and controllers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import simpy

from cosim.clock import SECOND
from cosim.engine.agents import Agent
from cosim.engine.instants import Instant, Phase
from cosim.engine.loop import Loop
from cosim.engine.rig import Rig
from cosim.errors import RunFailure, nearest, quoted


class Heard(NamedTuple):
    """An alarm that a script waited for."""

    time: float
    diagnoser: str
    suspect: str


class _Wait(NamedTuple):
    event: simpy.Event
    agents: list[Agent]
    suspect: str | None


class Feedback:
    """While it `listens`, blocks are one sample long for the plant and for the diagnosers that it listens to."""

    def __init__(
        self, environment: simpy.Environment, rig: Rig, loop: Loop, agents: Mapping[str, Agent], enabled: bool
    ) -> None:
        self.environment, self.rig, self.loop = environment, rig, loop
        self._agents, self._enabled = agents, enabled
        self._waits: list[_Wait] = []
        self._stand_ins: dict[str, Agent] = {}
        self._woken_at = -1
        self.actions: list[tuple[float, str]] = []
        """What the scripts did, and when."""
        if enabled and (rig.scripts or rig.parts.reactions):
            for agent in agents.values():
                agent.open_to_scripts()

    @property
    def listens(self) -> bool:
        return bool(self._waits or self._stand_ins)

    def wake(self, event: simpy.Event, tick: int, value: Any) -> None:
        def happen(_: simpy.Event) -> None:
            self._woken_at = tick
            event.succeed(value)

        Instant(self.environment, tick, Phase.REACT).callbacks.append(happen)

    def await_alarm(self, diagnoser: str | None, suspect: str | None) -> simpy.Event:
        event, now = self.environment.event(), int(self.environment.now)
        if self._enabled:
            wait = _Wait(event, list(self._agents.values()) if diagnoser is None else [self._agent(diagnoser)], suspect)
            # A script that an alarm has just woken must not hear the same one again before time has moved on.
            if not self.loop.sample or now == self._woken_at or not self._answer(wait, now):
                self._waits.append(wait)
        return event

    def announce_alarms(self) -> None:
        """Wakes those whose alarm is out before the next sample."""
        self._waits = [wait for wait in self._waits if not self._answer(wait, int(self.environment.now))]

    def _answer(self, wait: _Wait, now: int) -> bool:
        heard, horizon = [], self.rig.clock.tick(self.loop.sample)
        for agent in wait.agents:
            agent.catch_up(self.loop)
            assert agent.bulletin is not None
            for tick, leader in agent.bulletin.between(now, horizon):
                if leader >= 0 and wait.suspect in (None, agent.suspects[leader]):
                    heard.append((tick, Heard(tick / SECOND, agent.name, agent.suspects[leader])))
        if wait.suspect is not None and not any(wait.suspect in agent.suspects for agent in wait.agents):
            known = [suspect for agent in wait.agents for suspect in agent.suspects]
            raise RunFailure(f"a script waits for the suspect {quoted(wait.suspect)}. {nearest(wait.suspect, known)}")
        if heard:
            self.wake(wait.event, *min(heard, key=lambda each: each[0]))
        return bool(heard)

    def use_estimate(self, sensor: str, diagnoser: str | None) -> None:
        if diagnoser is None:
            self._stand_ins.pop(sensor, None)
            self.loop.set_estimate(self.rig.sensors.index(sensor), math.nan)
        elif self._enabled:
            self._stand_ins[sensor] = self._agent(diagnoser)

    def hand_over_estimates(self) -> None:
        """A diagnoser needs a sample's command, so the newest estimate that a controller can get is a sample old."""
        for sensor, agent in self._stand_ins.items():
            agent.catch_up(self.loop)
            if math.isfinite(value := agent.estimate(sensor, int(self.environment.now))):
                self.loop.set_estimate(self.rig.sensors.index(sensor), value)

    def _agent(self, name: str) -> Agent:
        if name not in self._agents:
            raise RunFailure(f"{quoted(name)} is not a diagnoser. {nearest(name, self._agents)}")
        return self._agents[name]

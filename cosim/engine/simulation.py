"""One run from start to end."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import simpy

from cosim.clock import SECOND
from cosim.diagnosis.detector import Detector
from cosim.engine.agents import Agent, DiagnoserFailure
from cosim.engine.feedback import Feedback
from cosim.engine.injection import Injector, Process
from cosim.engine.instants import Instant, Phase
from cosim.engine.loop import Loop
from cosim.engine.rig import Parts, Rig
from cosim.engine.scripts import Script, launch
from cosim.engine.triggers import Hazards, Triggers
from cosim.errors import RunFailure, failure_of

LONGEST_BLOCK = 4096


@dataclass(frozen=True)
class Options:
    max_block: int | None = None
    samples: int | None = None
    """Ends the run after so many."""
    reactions: bool = True
    """Whether scripts hear alarms."""
    scripted_faults: bool = True
    """Whether scripts can inject and clear faults."""


class Simulation:
    """Add listeners to the `agents`, and `observers` to be called with the loop as each block ends. Then `run`."""

    def __init__(self, rig: Rig, parts: Parts, seed: int, detectors: Mapping[str, Detector], options: Options) -> None:
        self.rig, self.parts, self._clock = rig, parts, rig.clock
        self._rows = min(options.max_block or LONGEST_BLOCK, LONGEST_BLOCK)
        self._environment = simpy.Environment()
        self.loop = Loop(rig, parts, seed, min(options.samples or rig.clock.count, rig.clock.count))
        self._triggers = Triggers(self._environment, rig)
        self.injector = Injector(self._environment, rig, parts, self.loop, self._triggers)
        self.hazards = Hazards(rig, parts.hazards)
        self.agents: dict[str, Agent] = {}
        for name, detector in detectors.items():
            self.agents[name] = Agent(name, detector, rig, self.agents)
        self.observers: list[Callable[[Loop], None]] = []
        self.feedback = Feedback(self._environment, rig, self.loop, self.agents, options.reactions)
        self._script = Script(self.feedback, self._triggers, self.injector if options.scripted_faults else None, seed)
        self._observed = 0

    def run(self) -> None:
        """Raises `RunFailure`, which says when. What ran until then has been observed."""
        try:
            self.loop.start(self.injector.fixed_parameters())
            self.injector.schedule()
            launch(self._script, self.feedback, self.parts.reactions)
            self._environment.run(self._environment.process(self._sampling()))
        except Exception as error:
            cause = error
            while cause.__cause__ is not None and repr(cause.__cause__) == repr(cause):  # simpy raises a copy
                cause = cause.__cause__  # type: ignore[assignment]
            self._observe()
            failure = cause if isinstance(cause, RunFailure) else failure_of("the plant", cause)
            when = "" if isinstance(cause, DiagnoserFailure) else f"at {self.loop.time:.9g} s, "
            raise RunFailure(f"{when}{failure}") from cause
        finally:
            self.loop.close()

    def _sampling(self) -> Process:
        environment, clock, loop, feedback = self._environment, self._clock, self.loop, self.feedback
        while loop.sample < loop.count:
            yield Instant(environment, clock.tick(loop.sample), Phase.SAMPLE)
            if loop.sample == loop.count:  # a script has stopped the run
                break
            if loop.sample == loop.block_end:
                self._end_block()
                loop.open_block(min(self._rows, loop.count - loop.sample))
            first, event = loop.sample, environment.peek()
            last = min(loop.block_end, loop.count, loop.count if event == math.inf else clock.sample_at(int(event)))
            if feedback.listens:
                feedback.hand_over_estimates()
                last = first + 1
            loop.advance(max(last, first + 1), self._triggers.table)
            if loop.sample > first and (feedback.listens or len(self._triggers.table)):
                now = clock.tick(loop.sample - 1)
                yield Instant(environment, now, Phase.DIAGNOSE)
                for waiting in self._triggers.take_held():
                    feedback.wake(waiting, now, now / SECOND)
                feedback.announce_alarms()
        self._end_block()

    def _end_block(self) -> None:
        for agent in self.agents.values():
            agent.catch_up(self.loop)
        self._observe()

    def _observe(self) -> None:
        loop = self.loop
        if self._observed < loop.sample:
            self._observed = loop.sample
            self.hazards.update(loop.block, loop.sample - loop.block.first)
            for observer in self.observers:
                observer(loop)

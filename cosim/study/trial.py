"""One job, simulated and scored."""

from __future__ import annotations

import math
from collections.abc import MutableMapping
from dataclasses import replace
from typing import Any

from cosim.clock import SECOND
from cosim.diagnosis.samples import HEALTHY
from cosim.engine.agents import Agent
from cosim.engine.rig import Parts
from cosim.engine.simulation import Options, Simulation
from cosim.errors import RunFailure, quoted, warn
from cosim.scoring.outcomes import Scoring, judge
from cosim.study.bench import Bench
from cosim.study.jobs import AlarmRow, Scored
from cosim.study.listeners import Climber, Fingerprint, Indexer, Recorder
from cosim.study.truth import Truth


class Trial:
    """Fills in a `Scored`. `twins` remembers the fingerprints of recent runs, which spares simulating a twin."""

    def __init__(
        self, bench: Bench, scoring: Scoring, scored: Scored, options: Options, twins: MutableMapping[Any, int]
    ) -> None:
        self._bench, self._scoring, self._scored, self._options, self._twins = bench, scoring, scored, options, twins
        rig, job = bench.rig, scored.job
        self._faults = bench.cases[job.case]
        parts, scored.values = rig.draw(tuple(f for f in self._faults if f in rig.parts.faults), job.seed, job.values)
        self._simulation = simulation = Simulation(rig, parts, job.seed, bench.working, options)
        self._planned = simulation.loop.count
        self._indexer = Indexer(simulation) if scoring.indices else None
        self._ladders = {name: Climber(rungs, bench.detectors[name].clear) for name, rungs in bench.ladders.items()}
        for name, ladder in self._ladders.items():
            simulation.agents[name].listeners.append(ladder)
        self._fingerprint = Fingerprint(simulation) if tuple(parts.faults) in bench.compared else None

    def run(self, bucket: int | None) -> None:
        """With a `bucket`, signals and traces are recorded too, also of a run that fails."""
        simulation, scored = self._simulation, self._scored
        recorder = None if bucket is None else Recorder(simulation, bucket)
        try:
            simulation.run()
        finally:
            scored.duration, scored.actions = simulation.loop.time, simulation.feedback.actions
            scored.messages = list(simulation.loop.plant.messages) if hasattr(simulation.loop, "plant") else []
            scored.recorded = recorder.recorded() if recorder else None
        if not simulation.loop.count:
            raise RunFailure("at 0 s, the plant ended its simulation before the first sample")
        if self._fingerprint is not None:
            self._twins[self._key(simulation.parts)] = self._fingerprint.value
        self._score()

    def _score(self) -> None:
        simulation, scored, period = self._simulation, self._scored, self._bench.rig.period
        truth = Truth(simulation)
        scored.hazards, scored.episodes = truth.hazards(), list(truth.episodes(self._faults, self._shows))
        for name, agent in simulation.agents.items():
            alarms, ladder = agent.alarms(), self._ladders.get(name)
            scored.alarms += [AlarmRow(name, *alarm[:3]) for alarm in alarms]
            for episode in scored.episodes:
                last_chance = episode.last_chance(self._scoring, period)
                detection = judge(name, episode, alarms, last_chance, agent.last_out)
                if detection.outcome == "detected" and simulation.loop.count < self._planned:
                    # An alarm that stops the run must not shorten the span in which luck could have raised it.
                    end = self._bench.rig.clock.tick(self._planned - 1) / SECOND
                    detection = detection._replace(until=min(last_chance, max(end, agent.last_out)))
                scored.detections.append(detection)
                counted = ladder is not None and episode.injected
                scored.rung_delays.append(ladder.delays(episode.onset, last_chance) if ladder and counted else None)
                if episode.injected and agent.warm_up and episode.onset < self._awake(agent):
                    warn(
                        f"the fault {quoted(episode.fault)} starts while the diagnoser {quoted(name)} warms up, in "
                        f"its first {agent.warm_up} samples. Start the fault later."
                    )
            if scored.job.case == HEALTHY:
                scored.exposures.append(truth.exposure(agent, self._scoring.grace_at(period)))
                scored.rung_alarms.append(ladder.alarms() if ladder else None)
            if agent.rows <= agent.warm_up:
                warn(f"the diagnoser {quoted(name)} warms up for {agent.warm_up} samples, which is the whole run.")
        if self._indexer is not None:
            scored.indices = self._indexer.indices()

    def _awake(self, agent: Agent) -> float:
        clock, sample = self._bench.rig.clock, agent.warm_up * agent.subscription.every
        return clock.tick(sample) / SECOND if sample < clock.count else math.inf

    def _key(self, parts: Parts) -> tuple[Any, ...]:
        job, numbers = self._scored.job, self._bench.rig.numbers
        used = (
            each for each in job.values.items() if (key := numbers[each[0]][0])[0] != "faults" or key[1] in parts.faults
        )
        return job.seed, tuple(parts.faults), *used

    def _shows(self, fault: str) -> bool:
        """Whether the true signals differ from those of the same run without this fault."""
        assert self._fingerprint is not None
        rig, parts = self._bench.rig, self._simulation.parts
        twin = replace(parts, faults={name: each for name, each in parts.faults.items() if name != fault})
        if (key := self._key(twin)) not in self._twins:
            detectors = self._bench.working if rig.scripts or parts.reactions else {}
            simulation = Simulation(rig, twin, self._scored.job.seed, detectors, replace(self._options, max_block=None))
            fingerprint = Fingerprint(simulation)
            try:
                simulation.run()
            except RunFailure:
                return True
            self._twins[key] = fingerprint.value
        return self._twins[key] != self._fingerprint.value

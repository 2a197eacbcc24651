"""What a campaign says of itself in its folder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from cosim.campaign.plan import Plan
from cosim.campaign.searches import searched_sizes
from cosim.declare.tree import describe
from cosim.errors import quoted
from cosim.results.folder import FORMAT, Manifest, plain
from cosim.results.identity import Identity, versions
from cosim.results.ledger import Tables, grouped
from cosim.results.records import SMALLEST_FAULT
from cosim.scenario.scenario import Scenario, source_of
from cosim.study.jobs import Job

_MOST_WARNINGS = 50
_VERBS = {"failed": "failed", "crashed": "crashed", "timeout": "timed out"}


def first_manifest(scenario: Scenario, identity: Identity, plan: Plan, job: Job | None, folder: Path) -> Manifest:
    """Before anything is fitted."""
    rig, benches, source = plan.rig, plan.study.benches, source_of(scenario)
    cases = {job.case: [job.log]} if job else plan.cases
    variables = {**rig.layout.readable, **rig.layout.inputs}
    manifest: Manifest = plain(
        {
            "format": FORMAT,
            "complete": False,
            "source": source and source.name,
            "seed": plan.seed,
            "job": job and job._asdict(),
            "digest": identity.digest,
            "code": identity.code.digest,
            "files": identity.listed(folder),
            "versions": versions(),
            "plant": {
                "name": rig.layout.name,
                "period": rig.period,
                "duration": rig.duration,
                "units": {name: variables[name].unit for name in (*rig.inputs, *rig.vital) if name in variables},
                "modes": rig.layout.modes,
                "facts": rig.layout.facts,
            },
            "cases": {case: benches[logs[0]].cases[case] for case, logs in cases.items()},
            "sizes": searched_sizes(plan),
            "training": {log: bench.rig.training for log, bench in benches.items()},
            "thresholds": {log: {} for log in benches},
            "diagnosers": {},
            "unprepared": {},
            "warnings": plan.study.warnings,
            "scenario": identity.scenario | {"campaign": describe(plan.settings)},
        }
    )
    return manifest


def warnings_of_runs(tables: Tables) -> Iterator[str]:
    runs = tables["runs"]
    for (status,), each in grouped(runs[runs["status"] != "ok"], "status").items():
        first = f"run {each['run'][0]}, of the case {quoted(each['case'][0])} with seed {each['seed'][0]}"
        yield f"{len(each['run'])} of {len(runs)} runs {_VERBS[status]}. The first is {first}: {each['error'][0]}"
    # A search goes to sizes that change nothing on purpose.
    heeded = tables["warnings"][~tables["warnings"]["run"].isin(runs["run"][runs["purpose"] == SMALLEST_FAULT])]
    counts = Counter(heeded["message"].tolist())
    for message, count in counts.most_common(_MOST_WARNINGS):
        yield message if len(runs) == 1 else f"in {count} run{'s' * (count > 1)}, {message}"
    if len(counts) > _MOST_WARNINGS:
        yield f"the runs earned {len(counts) - _MOST_WARNINGS} rarer warnings, which are not listed."

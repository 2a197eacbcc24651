from dataclasses import dataclass, field

import pytest

import cosim
from cosim import faults
from tests.building import only, scenario


@dataclass
class Scaled(cosim.Diagnoser):
    signal: str
    gain: float = 2.0
    threshold: float = 5.0
    blocks: list = field(default_factory=list)

    def __post_init__(self):
        self.twice = 2 * self.gain

    def update(self, samples):
        self.blocks.append(len(samples))
        return cosim.Evidence({self.signal: self.twice * samples[self.signal]})


@pytest.mark.parametrize(
    ("given", "outcome"),
    [
        (Scaled("y"), "missed"),
        (Scaled("y", gain=3), "detected"),
        ({"kind": f"{__file__}:Scaled", "signal": "y", "threshold": 3.0, "clear": 2}, "detected"),
    ],
)
def test_a_diagnoser_may_be_a_dataclass(given, outcome):
    run = scenario(faults={"f": faults.Bias(target="y", size=1, start=1)}, diagnosers={"d": given}).run()
    assert only(run.detections).outcome == outcome

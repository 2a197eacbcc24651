"""How a plant's variable is measured and delivered."""

from __future__ import annotations

from pydantic import Field

from cosim.declare.numbers import LONGEST, NonNegative, Seconds, Share
from cosim.declare.spec import Spec


class Sensor(Spec):
    """Reads the plant's variable of the same name."""

    noise: NonNegative = 0.0
    """The standard deviation of its Gaussian noise."""
    resolution: NonNegative = 0.0
    """The noisy reading is rounded to a multiple of this."""
    period: float | None = Field(default=None, gt=0, le=LONGEST)
    """Seconds between its readings, a whole number of the scenario's periods. In between, the value is absent."""
    latency: Seconds = 0.0
    """Seconds from when a reading is taken to when it is delivered."""
    jitter: Seconds = 0.0
    """Each reading is later still by a time drawn uniformly from 0 to this."""
    loss: Share = 0.0
    """The chance that a reading is never delivered."""

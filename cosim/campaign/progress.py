"""How far a campaign has come."""

from __future__ import annotations

from typing import Literal, NamedTuple

Stage = Literal["fitting", "calibrating", "running", "searching", "recording", "writing"]


class Progress(NamedTuple):
    """A stage can come again, and the total of a search grows."""

    stage: Stage
    done: int
    total: int
    failed: int = 0

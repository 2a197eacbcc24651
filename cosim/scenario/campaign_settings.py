"""The `campaign` table."""

from __future__ import annotations

from pydantic import Field

from cosim.declare.spec import Spec


class CampaignSettings(Spec):
    """How many runs a campaign has, and how long each may take."""

    runs: int = Field(default=100, ge=1)
    """For each case."""
    timeout: float | None = Field(default=None, gt=0)
    """Seconds on the wall clock after which a run is given up."""

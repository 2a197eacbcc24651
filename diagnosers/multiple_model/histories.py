"""The banks that try every mode on every estimate that they keep."""

from __future__ import annotations

import math
from typing import ClassVar

from cosim.arrays import Floats
from cosim.compiled import kernel
from diagnosers.multiple_model.filtering import merge, step, take_sample
from diagnosers.multiple_model.switching import SwitchingBank
from diagnosers.multiple_model.weights import average, normalise, report
from diagnosers.multiple_model.workspace import Sizes, Space, part


@part
def _extend(sizes: Sizes, s: Space, source: int, log_weight: float, chance: float, mode: int, slot: int) -> None:
    """Continues a history with a mode that has this chance of following it."""
    s.log_share[slot] = -math.inf
    if chance > 0 and log_weight > -math.inf:
        s.log_share[slot] = log_weight + math.log(chance) + step(sizes, s, mode, source, slot, 1.0)


@kernel(_nrt=False)
def _run_pairs(sizes: Sizes, space: Space, command: Floats, measured: Floats, out: Floats) -> None:
    s = space[0]
    modes = len(s.probability)
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        for j in range(modes):
            for i in range(modes):
                _extend(sizes, s, i, s.log_probability[i], s.transition[i, j], j, modes * (j + 1) + i)
        for j in range(modes):
            first = modes * (j + 1)
            s.log_probability[j] = normalise(sizes, s.log_share, s.share, first, first + modes)
            merge(sizes, s, first, j)
        normalise(sizes, s.log_probability, s.probability, 0, modes)
        average(sizes, s, s.probability, modes)
        report(sizes, s, out, k)


class Gpb2(SwitchingBank):
    """Second-order generalised pseudo-Bayes: a filter for each pair of last and present mode, merged by present mode.

    The score of a fault mode is its log-odds.
    """

    kind: ClassVar[str] = "gpb2"

    def _slots(self, modes: int) -> int:
        return modes * (modes + 1)

    def _run(self, command: Floats, measured: Floats, out: Floats) -> None:
        _run_pairs(self._sizes, self._space, command, measured, out)

"""Banks of finite-memory and of mixed observers (Hocine, 2006, sections 4.4, 4.5 and 5.5)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field

from cosim.arrays import Floats
from cosim.compiled import kernel
from cosim.errors import Problem
from cosim.statespace import Matrix, Rows, StateSpace
from diagnosers.multiple_model.filtering import take_sample
from diagnosers.multiple_model.modes import BankMode, Model, as_mode
from diagnosers.multiple_model.switching import MarkovBank
from diagnosers.multiple_model.weights import arrive, average, normalise, report
from diagnosers.multiple_model.workspace import Sizes, Space
from diagnosers.observers.windowed import Mixed, Windowed


@kernel(_nrt=False)
def _weigh_modes(sizes: Sizes, space: Space, command: Floats, measured: Floats, found: Floats, out: Floats) -> None:
    """Equation 4.37, whose sums are over the mode before. `found` is what each mode's observer gave."""
    s = space[0]
    modes, n, p = len(s.probability), len(s.mean), len(s.reading)
    unknown_inputs = found.shape[2] - n - 3 * p - 2
    for k in range(len(measured)):
        take_sample(sizes, s, command, measured, k)
        comparable = True
        for j in range(modes):
            chance, log_factor = arrive(sizes, s, j)
            s.log_share[j] = math.log(chance) + log_factor
            comparable &= math.isfinite(found[j, k, -2])
        for j in range(modes):
            s.log_probability[j] = s.log_share[j] + (found[j, k, -2] if comparable else 0.0)
            s.best_fit = min(s.best_fit, found[j, k, -1] if comparable else 0.0)
            for a in range(n):
                s.x[j, a] = found[j, k, a]
        normalise(sizes, s.log_probability, s.probability, 0, modes)
        average(sizes, s, s.probability, modes)
        report(sizes, s, out, k)
        for a in range(unknown_inputs):
            total = 0.0
            for j in range(modes):
                total += s.probability[j] * found[j, k, n + a] if s.probability[j] else 0.0
            out[len(out) - unknown_inputs + a, k] = total


class _ObserverBank(Windowed, MarkovBank):
    modes: dict[str, Annotated[BankMode, BeforeValidator(as_mode)]]
    """The healthy mode first, then the fault modes, as for `imm`."""

    def _named_problems(self) -> Iterator[Problem]:
        yield from super()._named_problems()
        yield from self._window_problems(len(self._models[0].A))

    def _plain_models(self) -> Mapping[str, tuple[Model, StateSpace]]:
        healthy = next(iter(self.modes.values()))
        given = (mode.completed(healthy) for mode in self.modes.values())
        return dict(zip(self._names, zip(self._models, given, strict=True), strict=True))

    def _slots(self, modes: int) -> int:
        return modes

    def _extra_estimates(self) -> list[str]:
        return self._inputs

    def reset(self) -> None:
        super().reset()
        self._forget()

    def _run(self, command: Floats, measured: Floats, out: Floats) -> None:
        _weigh_modes(self._sizes, self._space, command, measured, self._observe(command, measured), out)


class FiniteMemoryBank(_ObserverBank):
    """A finite-memory observer for each mode, weighed by how well it predicts (Hocine, 2006, sections 4.4 and 4.5).

    Each mode must be observable. The score of a fault mode is its log-odds.
    """

    kind: ClassVar[str] = "finite_memory_bank"


class MixedObserverBank(Mixed, _ObserverBank):
    """A mixed observer for each mode, weighed by how well it predicts (Hocine, 2006, section 5.5).

    Each mode must be observable. The score of a fault mode is its log-odds.
    """

    kind: ClassVar[str] = "mixed_observer_bank"
    tau: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """The share of the finite-memory estimate, by mode. What is left out is searched for."""
    K: dict[str, Matrix] = Field(default_factory=dict)
    """The Luenberger gain, by mode. What is left out comes from `design`."""

    def _named_problems(self) -> Iterator[Problem]:
        yield from super()._named_problems()
        yield from self._stranger_problems("tau", self.tau)
        yield from self._stranger_problems("K", self.K)

    def _chosen(self, name: str) -> tuple[float | None, Rows | None]:
        return self.tau.get(name), self.K.get(name)

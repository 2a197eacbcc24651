"""The models that observers take."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from cosim.arrays import Floats
from cosim.diagnosis.diagnoser import Diagnoser
from cosim.diagnosis.samples import Evidence
from cosim.errors import Problem
from cosim.statespace import Rows, StateSpace, array, covariance, hold, matrices_of
from diagnosers.multiple_model.modes import BankMode, Model, as_mode, mode_problems, resolve_modes


def unpacked(given: Any) -> Any:
    """A diagnoser's keys, with a `model` of scipy.signal or python-control replaced by its matrices."""
    if not (isinstance(given, Mapping) and "model" in given):
        return given
    keys = dict(given)
    model = keys.pop("model")
    if isinstance(model, StateSpace):
        model = {key: getattr(model, key) for key in StateSpace.model_fields}
    return {**(model if isinstance(model, Mapping) else matrices_of(model)), **keys}


def with_unknown_input(model: Model, given: StateSpace, E: Rows | None, Qd: Rows | None, period: float) -> Model:
    """The model of [x; d], where d walks at random and enters the state through E (Hocine, equations 4.19 to 4.22)."""
    if E is None:
        return model
    entry = hold(array(given.A), array(E), period)[1] if given.continuous else array(E)
    n, count = entry.shape
    A, Q = (np.pad(each, (0, count)) for each in (model.A, model.Q))
    A[:n, n:], A[n:, n:], Q[n:, n:] = entry, np.eye(count), covariance(Qd, count) if Qd else 0.0
    return replace(model, A=A, B=np.pad(model.B, ((0, count), (0, 0))), C=np.pad(model.C, ((0, 0), (0, count))), Q=Q)


class ModeWeights(Diagnoser):
    """Takes the plant for a blend of its modes, and estimates the weights. A fault mode's score is its weight."""

    modes: dict[str, Annotated[BankMode, BeforeValidator(as_mode)]]
    """The healthy mode first, then the fault modes, as for `imm`."""

    def _noise(self) -> tuple[Rows | None, Rows | None]:
        """The keys `Q` and `R`. Without them, any will do."""
        return ((1.0,),), ((1.0,),)

    def check(self) -> Iterator[Problem]:
        if not self.wiring.outputs:
            yield Problem("outputs", "there is no sensor to judge the modes by. Add one.")
        else:
            yield from mode_problems(self.modes, *self._noise(), self.wiring)

    @cached_property
    def _models(self) -> list[Model]:
        return list(resolve_modes(self.modes, *self._noise(), self.wiring).values())

    def _evidence(self, weights: Floats, estimate: Mapping[str, Floats]) -> Evidence:
        """`weights` has a row for each mode, and its columns sum to 1."""
        positive, faults = np.maximum(weights, 0.0), dict(zip(list(self.modes)[1:], weights[1:], strict=True))
        return Evidence(faults, dict(zip(self.modes, positive / positive.sum(axis=0), strict=True)), estimate=estimate)

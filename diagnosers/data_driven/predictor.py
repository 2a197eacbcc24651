"""The default diagnoser for a black box."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from cosim.arrays import Floats
from cosim.diagnosis.diagnoser import Diagnoser
from cosim.diagnosis.samples import Evidence, Samples, Training
from cosim.errors import Problem
from diagnosers.data_driven.identification import Identification
from diagnosers.data_driven.innovations import Arx, Innovations
from diagnosers.data_driven.onsets import OnsetSearch, tempered
from diagnosers.data_driven.scaling import scaled_training, side_by_side
from diagnosers.data_driven.signatures import Signatures, signatures
from diagnosers.data_driven.silence import add_silence, longest_silences

_CHUNK = 4096


class Predictor(Diagnoser):
    """Learns to predict each sensor one sample ahead, and weighs the errors along each fault's signature.

    It needs healthy data and nothing else. The suspects are the sensors and the inputs. A score is the log-likelihood
    ratio of a step, a change of gain or added scatter on that suspect, at the likeliest onset and size (Willsky and
    Jones, 1976). The residuals are the sensors' errors, in standard deviations.
    """

    kind: ClassVar[str] = "predictor"
    lags: int | None = Field(default=None, ge=1, le=1000)
    """How many past samples a prediction may use. By default it is chosen from the healthy data."""

    def check(self) -> Iterator[Problem]:
        if not self.wiring.outputs:
            yield Problem("outputs", "there is no sensor to predict. Add one.")

    def fit(self, training: Training) -> None:
        inputs = len(self.wiring.inputs)
        stretches, centre, scale = scaled_training(training)
        structure = Identification(stretches, inputs, self.lags)
        model, held_out = structure.solve()
        found = tempered(signatures(model, -(centre / scale)[:inputs]), held_out)
        names = np.array(self.wiring.inputs + self.wiring.outputs)
        self.learned.update(model._asdict(), **found._asdict(), centre=centre, scale=scale)
        self.learned["silences"] = longest_silences([record.measured for record in training.healthy])
        self.learned["description"] = {
            "lags": model.lags,
            "terms": int(np.count_nonzero(model.weights)),
            "error_deviations": dict(
                zip(self.wiring.outputs, (model.deviations * scale[inputs:]).tolist(), strict=True)
            ),
            "feedthrough": names[:inputs][structure.direct].tolist(),
            "constant": names[~structure.moving].tolist(),
            "drifting": names[structure.drifting].tolist(),
        }
        vars(self).pop("_parts", None)

    @cached_property
    def _parts(self) -> tuple[Arx, Signatures]:
        return Arx(*map(self.learned.__getitem__, Arx._fields)), Signatures(
            *map(self.learned.__getitem__, Signatures._fields)
        )

    def describe_fit(self) -> dict[str, Any]:
        return dict(self.learned.get("description", {}))

    def warm_up(self) -> int:
        return self._parts[0].lags if self.learned else self.lags or 0

    def reset(self) -> None:
        self._innovations, self._search = Innovations(self._parts[0]), OnsetSearch(self._parts[1])
        self._silences = np.zeros((3, len(self.wiring.outputs)))
        self._seen = 0

    def update(self, samples: Samples) -> Evidence:
        inputs, outputs = self.wiring.inputs, self.wiring.outputs
        centre, scale = self.learned["centre"], self.learned["scale"]
        rows = (side_by_side(samples) - centre) / scale
        parts = [self._weigh(rows[first : first + _CHUNK]) for first in range(0, len(rows) or 1, _CHUNK)]
        scores, residuals, estimates = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        add_silence(samples.measured, self.learned["silences"], self._silences, scores)
        estimates = estimates * scale[len(inputs) :] + centre[len(inputs) :]
        return Evidence(
            dict(zip(outputs + inputs, scores.T, strict=True)),
            residual=dict(zip(outputs, residuals.T, strict=True)),
            estimate=dict(zip(outputs, estimates.T, strict=True)),
        )

    def _weigh(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        errors, predictions = self._innovations.update(rows)
        errors[: max(self.warm_up() - self._seen, 0)] = np.nan
        self._seen += len(rows)
        return *self._search.update(self._innovations.tape, errors), predictions

"""Signals brought to a mean of 0 and a deviation of 1."""

from __future__ import annotations

import numpy as np

from cosim.arrays import Floats
from cosim.diagnosis.samples import Samples, Training
from cosim.errors import BadInput, quoted


def side_by_side(samples: Samples) -> Floats:
    """The inputs, then the outputs."""
    return np.concatenate((samples.command, samples.measured), axis=1)


def scaled_training(training: Training) -> tuple[list[Floats], Floats, Floats]:
    """The healthy stretches, scaled, with the centre and the scale of each signal. A constant one becomes exactly 0."""
    wiring = training.healthy[0].wiring
    stretches = [side_by_side(record) for record in training.healthy]
    rows = np.concatenate(stretches)
    for name, column in zip(wiring.inputs + wiring.outputs, rows.T, strict=True):
        if np.isnan(column).all():
            raise BadInput(f"{quoted(name)} is absent from all the healthy data. Leave it out of `outputs`.")
    centre, scale = np.nanmean(rows, axis=0), np.nanstd(rows, axis=0)
    constant = scale <= 1e-12 * np.abs(centre)
    scale[constant] = np.maximum(np.abs(centre[constant]), 1.0)
    return [np.where(constant, 0 * each, (each - centre) / scale) for each in stretches], centre, scale

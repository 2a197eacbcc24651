"""How each fault would show in the predictor's errors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cosim.arrays import Flags, Floats, Ints
from diagnosers.data_driven.innovations import Arx

MEMORY = 255
"""The oldest onset that is tried afresh, in samples."""
_SETTLED_AGE = 16


class Signatures(NamedTuple):
    """The hypotheses: a step on each suspect, a gain on each input, scatter on each suspect, and scatter on all.

    The suspects are the sensors and then the inputs. Signatures are in deviations of the errors.
    """

    settled: Floats
    """By suspect and error: where a unit step settles."""
    transient: Floats
    """By suspect, error and age: what it adds to that at first."""
    reached: Flags
    """By suspect and error: whether it shows there at all."""
    drive: Floats
    """By input, error and sample of the window: the effect of a command."""
    zeros: Floats
    """Where each input's zero lies on the tape."""
    directions: Floats
    """By suspect and error: the unit vector along which it scatters most."""
    owners: Ints
    """The suspect of each hypothesis, and -1 for whichever leads."""
    trust: Floats
    """By hypothesis and age: what its log-likelihood ratio is multiplied by."""
    handicaps: Floats
    """By hypothesis and age: what is then taken off."""


def signatures(model: Arx, zeros: Floats) -> Signatures:
    outputs, depth, width = model.weights.shape
    inputs = width - outputs
    # A fault on a sensor adds to what the model is told. One on an actuator adds to what the model is not told.
    pulses = model.weights[:, ::-1].transpose(2, 0, 1).copy()
    pulses[inputs:] *= -1
    pulses[inputs:, :, 0] += np.eye(outputs)
    pulses /= np.where(model.deviations > 0, model.deviations, 1.0)[:, None]
    pulses = np.roll(pulses, -inputs, axis=0)
    steps = pulses.cumsum(axis=2)
    directions = pulses[:, :, 0].copy()
    for suspect in range(outputs, width):
        vectors, sizes, _ = np.linalg.svd(pulses[suspect], full_matrices=False)
        directions[suspect] = vectors[:, 0] * sizes[0]
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    suspects = np.arange(width)
    owners = np.concatenate([suspects, suspects[outputs:], suspects, [-1]])
    priors = np.repeat([0.0, 1.0, 2.0, 2.5, 3.5, 3.0], [outputs, inputs, inputs, outputs, inputs, 1])
    # A young onset is a fresh chance of a false alarm at every sample, while old ones share their chances.
    youth = 2 * np.log(np.maximum(_SETTLED_AGE / np.arange(1.0, MEMORY + 2), 1.0))
    return Signatures(
        np.ascontiguousarray(steps[:, :, -1]),
        np.ascontiguousarray((steps - steps[:, :, -1:])[:, :, : min(depth - 1, MEMORY)]),
        np.ascontiguousarray(pulses.any(axis=2)),
        np.ascontiguousarray(pulses[outputs:, :, ::-1]),
        zeros,
        directions,
        owners,
        np.ones((len(owners), MEMORY + 1)),
        priors[:, None] + youth,
    )

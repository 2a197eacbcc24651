"""Evidence for each suspect: the likelihood ratio of a fault of any size, at its likeliest onset.

Every hypothesis keeps two running sums: the errors' correlation with its signature and that signature's energy, or for
scatter the errors' squares and their number. The sums since any onset are then a difference of two entries.
"""

from __future__ import annotations

import math

import numpy as np

from cosim.arrays import Floats, Ints
from cosim.compiled import kernel
from diagnosers.data_driven.signatures import MEMORY, Signatures

_AGES = np.array([0, 1, 2, 3, 5, 7, 10, 15, 22, 31, 44, 63, 90, 127, 180, MEMORY])
"""The onsets that are tried at each sample, besides the best of the sample before."""
_OVER = 8.0
"""The log-likelihood ratio at which the leading fault is taken to have ended."""
_PATIENCE = 10
"""The samples that this must take at least, so that a fault which swings through zero is not taken to have ended."""
_WINDOWS = 30
"""Healthy data shows how far a mean wanders only if it holds this many of its windows. Longer ones gain little."""
_FADED = 0.5
"""A step that settles under this many deviations can't be followed once its transient has passed."""

# The columns of a hypothesis's state. The sums are followed by their values at the best onset.
_SUM, _WEIGHT, _SUM_THEN, _WEIGHT_THEN, _ONSET, _SIZE, _DOUBT, _DOUBT_SINCE, _GAIN, _ADDED = range(10)


class OnsetSearch:
    """One pass over one run."""

    def __init__(self, signatures: Signatures) -> None:
        self._signatures = signatures
        self._state = np.zeros((len(signatures.owners), 10))
        self._marks = np.empty((len(signatures.owners), 2, MEMORY + 1))
        self._clock = np.zeros(2, np.int64)

    def update(self, tape: Floats, errors: Floats, survey: Floats | None = None) -> tuple[Floats, Floats]:
        """The scores and each sensor's own error. `survey` gets the count, sum and peak of each ratio, by age."""
        it = self._signatures
        gains = np.empty((len(errors), len(it.owners), 2))
        scores, residuals = np.zeros((len(errors), len(it.settled))), np.empty_like(errors)
        _project(tape, errors, it.settled, it.drive, it.zeros, it.directions, gains, residuals)
        _search(
            errors,
            gains,
            it.settled,
            it.transient,
            it.owners,
            it.trust,
            it.handicaps,
            _AGES,
            self._state,
            self._marks,
            self._clock,
            scores,
            gains[:0] if survey is None else survey,
        )
        return scores, residuals


def tempered(signatures: Signatures, held_out: list[tuple[Floats, Floats]]) -> Signatures:
    """Trusts each hypothesis only as far as healthy errors behave like the white Gaussian noise that it assumes."""
    survey, search = np.zeros((len(signatures.owners), len(_AGES), 3)), OnsetSearch(signatures)
    for tape, errors in held_out:
        search.update(tape, errors, survey)
    count, total, peak = survey.transpose(2, 0, 1)
    rows, spans = sum(len(errors) for _, errors in held_out), _AGES + 1.0
    excess = 2 * total / np.maximum(count, 1)
    excess[excess < 1 + 4 * np.sqrt(2 * spans / rows)] = 1.0
    excess = np.maximum(excess, peak / (math.log(rows) + 5))
    excess = np.maximum.accumulate(excess, axis=1) + (spans - 1) * _WINDOWS / rows
    return signatures._replace(trust=1 / np.array([np.interp(np.arange(MEMORY + 1), _AGES, each) for each in excess]))


@kernel(fastmath={"reassoc", "contract"})
def _project(
    tape: Floats,
    errors: Floats,
    settled: Floats,
    drive: Floats,
    zeros: Floats,
    directions: Floats,
    gains: Floats,
    residuals: Floats,
) -> None:
    """What each sample adds to the two sums of each hypothesis, transients apart."""
    (suspects, outputs), inputs = settled.shape, len(drive)
    for k in range(len(errors)):
        for s in range(suspects):
            match = energy = along = share = 0.0
            for j in range(outputs):
                if not np.isnan(errors[k, j]):
                    match += settled[s, j] * errors[k, j]
                    energy += settled[s, j] * settled[s, j]
                    along += directions[s, j] * errors[k, j]
                    share += directions[s, j] * directions[s, j]
            seen = share > 1e-12 and (s >= outputs or not np.isnan(errors[k, s]))
            along = along / np.sqrt(share) if seen else 0.0
            gains[k, s, 0], gains[k, s, 1] = match, energy
            gains[k, suspects + inputs + s, 0], gains[k, suspects + inputs + s, 1] = along * along, 1.0 if seen else 0.0
            if s < outputs:
                residuals[k, s] = along if seen else np.nan
        for i in range(inputs + 1):
            match = energy = 0.0
            for j in range(outputs):
                if np.isnan(errors[k, j]):
                    continue
                if i == inputs:
                    match, energy = match + errors[k, j] * errors[k, j], energy + 1.0
                    continue
                effect = 0.0
                for age in range(drive.shape[2]):
                    effect += drive[i, j, age] * (tape[k + age, i] - zeros[i])
                match, energy = match + effect * errors[k, j], energy + effect * effect
            h = suspects + i if i < inputs else 2 * suspects + inputs
            gains[k, h, 0], gains[k, h, 1] = match, energy


@kernel
def _ratio(total: float, weight: float, scatter: bool) -> float:
    """The log-likelihood ratio at the best size."""
    if weight <= 1e-9 or (scatter and total <= weight):
        return 0.0
    return 0.5 * (total - weight - weight * np.log(total / weight)) if scatter else 0.5 * total * total / weight


@kernel
def _search(
    errors: Floats,
    gains: Floats,
    settled: Floats,
    transient: Floats,
    owners: Ints,
    trust: Floats,
    handicaps: Floats,
    ages: Ints,
    state: Floats,
    marks: Floats,
    clock: Ints,
    scores: Floats,
    survey: Floats,
) -> None:
    """`marks` is a ring of the sums as they stood at each onset. `clock` is the sample and the earliest onset."""
    suspects, outputs, lags = transient.shape
    for k in range(len(errors)):
        now, earliest = clock[0], clock[1]
        leader, lead, front = 0, -np.inf, 0
        for h in range(len(owners)):
            scatter = h >= len(owners) - suspects - 1
            gain, added = gains[k, h, 0], gains[k, h, 1]
            marks[h, 0, now & MEMORY], marks[h, 1, now & MEMORY] = state[h, _SUM], state[h, _WEIGHT]
            total, weight = state[h, _SUM] + gain, state[h, _WEIGHT] + added
            state[h, _SUM], state[h, _WEIGHT] = total, weight
            if h < suspects:
                for j in range(outputs):
                    if not np.isnan(errors[k, j]):
                        for age in range(lags):
                            extra = transient[h, j, age]
                            marks[h, 0, (now - age) & MEMORY] -= extra * errors[k, j]
                            marks[h, 1, (now - age) & MEMORY] -= extra * (extra + 2 * settled[h, j])
            kept = now - int(state[h, _ONSET])
            if kept <= MEMORY:
                slot = (now - kept) & MEMORY
                gain += state[h, _SUM_THEN] - marks[h, 0, slot]
                added += state[h, _WEIGHT_THEN] - marks[h, 1, slot]
                state[h, _SUM_THEN], state[h, _WEIGHT_THEN] = marks[h, 0, slot], marks[h, 1, slot]
            size = state[h, _SIZE]
            if scatter:
                support = 0.5 * (gain * (1 - 1 / size) - added * np.log(size)) if size > 1 else 0.0
            else:
                support = size * (gain - 0.5 * size * added)
            if state[h, _DOUBT] <= 0:
                state[h, _DOUBT], state[h, _DOUBT_SINCE] = 0.0, now
            state[h, _DOUBT] -= support * trust[h, 0]
            best, best_age, best_sum, best_weight = -np.inf, 0, 0.0, 0.0
            for a in range(-1, len(ages)):
                age = kept if a < 0 else ages[a]
                if now - age < earliest:
                    continue
                since = total - (state[h, _SUM_THEN] if a < 0 else marks[h, 0, (now - age) & MEMORY])
                energy = weight - (state[h, _WEIGHT_THEN] if a < 0 else marks[h, 1, (now - age) & MEMORY])
                if h < suspects and age > lags + 2 * _PATIENCE and _faded(settled, h, age, since, energy):
                    continue
                ratio = _ratio(since, energy, scatter)
                if len(survey) and a >= 0:
                    survey[h, a, 0] += 1
                    survey[h, a, 1] += ratio * (2 if scatter else 1)
                    survey[h, a, 2] = max(survey[h, a, 2], ratio)
                if age <= MEMORY:
                    score = ratio * trust[h, age] - handicaps[h, age]
                else:
                    score = ratio / (1 + (1 / trust[h, MEMORY] - 1) * age / MEMORY) - handicaps[h, MEMORY]
                if score > best:
                    best, best_age, best_sum, best_weight = score, age, since, energy
            if now - best_age >= state[h, _DOUBT_SINCE]:
                state[h, _DOUBT] = 0.0
            state[h, _ONSET], state[h, _SIZE] = now - best_age, best_sum / best_weight if best_weight > 1e-9 else 0.0
            state[h, _SUM_THEN], state[h, _WEIGHT_THEN] = total - best_sum, weight - best_weight
            owner = front if owners[h] < 0 else owners[h]
            scores[k, owner] = best if h < suspects else max(best, scores[k, owner])
            if best > lead:
                leader, lead, front = h, best, owner
        ended = state[leader, _DOUBT] > _OVER and now - state[leader, _DOUBT_SINCE] >= _PATIENCE
        if ended and not len(survey):
            clock[1] = int(state[leader, _DOUBT_SINCE]) + 2
            for h in range(len(owners)):
                state[h, _DOUBT] = 0.0
        clock[0] += 1


@kernel
def _faded(settled: Floats, suspect: int, age: int, match: float, energy: float) -> bool:
    steady = 0.0
    for j in range(settled.shape[1]):
        steady += settled[suspect, j] ** 2
    return 2 * steady * age < energy and match * match * steady < (_FADED * energy) ** 2

"""Evidence for each suspect: the likelihood ratio of a fault of any size, at its likeliest onset.

Every hypothesis keeps two running sums: the errors' correlation with its signature and that signature's energy, or for
scatter the errors' squares and their number. The sums since any onset are then a difference of two entries.
"""

from __future__ import annotations

import math

import numpy as np

from cosim.arrays import Flags, Floats, Ints
from cosim.compiled import kernel
from diagnosers.data_driven.signatures import MEMORY, Signatures

_AGES = np.array([0, 1, 2, 3, 5, 7, 10, 15, 22, 31, 44, 63, 90, 127, 180, MEMORY])
"""The ages at which an onset is tried, besides the best of the sample before."""
_KEPT = len(_AGES)
_TURNS = np.array([[_KEPT, *turn, 0, 7, 3, 1] for turn in ((12, 9, 5), (13, 8, 4), (14, 10, 6), (15, 11, 2))])
"""Which of them are tried, by the sample's number. Neighbouring onsets score alike, so most can take turns. The last
three are for steps alone, whose transient fits only the exact onset."""
_OVER = 8.0
"""The log-likelihood ratio at which the leading fault is taken to have ended."""
_PATIENCE = 10
"""The samples that this must take at least, so that a fault which swings through zero is not taken to have ended."""
_CERTAIN = 50.0
_SWAMPED = 1e11
"""A sum of squares that would leave too few digits for the healthy samples after it."""
_FADED = 0.5
"""A step that settles under this many deviations can't be followed once its transient has passed."""

# The columns of a hypothesis's state. The sums are followed by their values at the best onset.
_SUM, _WEIGHT, _SUM_THEN, _WEIGHT_THEN, _ONSET, _SIZE, _DOUBT, _DOUBT_SINCE = range(8)


class OnsetSearch:
    """One pass over one run."""

    def __init__(self, signatures: Signatures) -> None:
        self._signatures = signatures
        self._state = np.zeros((len(signatures.owners), 8))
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
            it.reached,
            it.owners,
            it.trust,
            it.handicaps,
            self._state,
            self._marks,
            self._clock,
            scores,
            gains[:0] if survey is None else survey,
        )
        return scores, residuals


def tempered(signatures: Signatures, held_out: list[tuple[Floats, Floats]], wander: Floats) -> Signatures:
    """Trusts each hypothesis only as far as healthy errors behave like the white Gaussian noise that it assumes."""
    survey, search = np.zeros((len(signatures.owners), len(_AGES), 3)), OnsetSearch(signatures)
    for tape, errors in held_out:
        search.update(tape, errors, survey)
    count, total, peak = survey.transpose(2, 0, 1)
    rows, spans = sum(len(errors) for _, errors in held_out), _AGES + 1.0
    excess = 2 * total / np.maximum(count, 1)
    excess[excess < 1 + 4 * np.sqrt(2 * spans / rows)] = 1.0
    excess = np.maximum(excess, peak / (math.log(rows) + 5))
    excess = np.maximum.accumulate(excess, axis=1) + (spans - 1) * (_shares(signatures) @ wander)[:, None] / rows
    return signatures._replace(trust=1 / np.array([np.interp(np.arange(MEMORY + 1), _AGES, each) for each in excess]))


def _shares(signatures: Signatures) -> Floats:
    """By hypothesis and error: how much of its lasting evidence comes from that error."""
    outputs = signatures.settled.shape[1]
    settled = signatures.settled
    squares = np.vstack([settled, settled[outputs:], signatures.directions, np.ones(outputs)]) ** 2 + 1e-300
    shares: Floats = squares / squares.sum(axis=1, keepdims=True)
    return shares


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
            match = energy = 0.0
            for j in range(outputs):
                if not np.isnan(errors[k, j]):
                    match += settled[s, j] * errors[k, j]
                    energy += settled[s, j] * settled[s, j]
            gains[k, s, 0], gains[k, s, 1] = match, energy
        for s in range(len(directions)):
            along = share = 0.0
            for j in range(outputs):
                if not np.isnan(errors[k, j]):
                    along += directions[s, j] * errors[k, j]
                    share += directions[s, j] * directions[s, j]
            seen = share > 1e-12 and (s >= outputs or not np.isnan(errors[k, s]))
            along = along / np.sqrt(share) if seen else 0.0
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
            h = suspects + i if i < inputs else gains.shape[1] - 1
            gains[k, h, 0], gains[k, h, 1] = match, energy


# It allocates nothing, and counting references to its arrays would take half of its time.
@kernel(_nrt=False)
def _search(
    errors: Floats,
    gains: Floats,
    settled: Floats,
    transient: Floats,
    reached: Flags,
    owners: Ints,
    trust: Floats,
    handicaps: Floats,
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
            scatter, steady = h >= 2 * suspects - outputs, 0.0 if h < suspects else -1.0
            marks[h, 0, now & MEMORY], marks[h, 1, now & MEMORY] = state[h, _SUM], state[h, _WEIGHT]
            for j in range(outputs if h < suspects else 0):
                error, level = errors[k, j], settled[h, j]
                steady += level * level
                if not np.isnan(error) and reached[h, j]:
                    for age in range(lags):
                        extra, slot = transient[h, j, age], np.uint64((now - age) & MEMORY)
                        marks[h, 0, slot] -= extra * error
                        marks[h, 1, slot] -= extra * (extra + 2 * level)
            _follow(state, marks, h, now, gains[k, h, 0], gains[k, h, 1], scatter, trust[h, 0])
            fades_at = max(lags, 2 * _PATIENCE) + 2 if h < suspects else now
            best = _likeliest(state, marks, trust, handicaps, survey, h, now, earliest, scatter, fades_at, steady)
            owner = front if owners[h] < 0 else owners[h]
            scores[k, owner] = best if h < suspects else max(best, scores[k, owner])
            if best > lead:
                leader, lead, front = h, best, owner
        ended = state[leader, _DOUBT] > _OVER and now - state[leader, _DOUBT_SINCE] >= _PATIENCE
        if ended and not len(survey):
            # Every hypothesis forgets the fault, and the jolt of its end, which looks like the onset of another.
            clock[1] = int(state[leader, _DOUBT_SINCE]) + 2
            swamped = state[-1, _SUM] > _SWAMPED
            for h in range(len(owners)):
                state[h, _DOUBT] = 0.0
                if swamped:
                    state[h, _SUM], state[h, _WEIGHT], clock[1] = 0.0, 0.0, now + 1
        clock[0] += 1


@kernel(inline="always")
def _follow(
    state: Floats, marks: Floats, h: int, now: int, gain: float, added: float, scatter: bool, trust: float
) -> None:
    """Adds a sample to the sums, and to a CUSUM of the evidence that the fault at the best onset is over."""
    state[h, _SUM] += gain
    state[h, _WEIGHT] += added
    onset, size = int(state[h, _ONSET]), state[h, _SIZE]
    if now - onset <= MEMORY:
        gain += state[h, _SUM_THEN] - marks[h, 0, onset & MEMORY]
        added += state[h, _WEIGHT_THEN] - marks[h, 1, onset & MEMORY]
        state[h, _SUM_THEN], state[h, _WEIGHT_THEN] = marks[h, 0, onset & MEMORY], marks[h, 1, onset & MEMORY]
    if state[h, _DOUBT] <= 0:
        state[h, _DOUBT], state[h, _DOUBT_SINCE] = 0.0, now
    if not scatter:
        state[h, _DOUBT] -= trust * size * (gain - 0.5 * size * added)
    elif size > 1:
        state[h, _DOUBT] -= trust * 0.5 * (gain * (1 - 1 / size) - added * np.log(size))


@kernel(inline="always")
def _likeliest(
    state: Floats,
    marks: Floats,
    trust: Floats,
    handicaps: Floats,
    survey: Floats,
    h: int,
    now: int,
    earliest: int,
    scatter: bool,
    fades_at: int,
    steady: float,
) -> float:
    """The best score of a hypothesis over the onsets. It keeps that onset, however old it grows.

    `steady` is the energy that each sample adds to a settled step, and negative for other hypotheses.
    """
    total, weight, surveying = state[h, _SUM], state[h, _WEIGHT], len(survey) > 0
    best, best_age, best_sum, best_weight, withheld = -np.inf, 0, 0.0, 0.0, 0.0
    for turn in range(_TURNS.shape[1] - (0 if steady >= 0 else 3)):
        a = _TURNS[now & 3, turn]
        kept = a == _KEPT
        age = now - int(state[h, _ONSET]) if kept else _AGES[a]
        slot, listed = np.uint64((now - age) & MEMORY), np.uint64(min(age, MEMORY))
        if now - age < earliest:
            continue
        since = total - (state[h, _SUM_THEN] if kept else marks[h, 0, slot])
        energy = weight - (state[h, _WEIGHT_THEN] if kept else marks[h, 1, slot])
        factor = trust[h, listed] if age <= MEMORY else 1 / (1 + (1 / trust[h, MEMORY] - 1) * age / MEMORY)
        # Most onsets are ruled out by a bound that needs no division and no logarithm.
        bound = 0.25 * max(since - energy, 0.0) ** 2 if scatter else 0.5 * since * since
        if bound * factor < (best + handicaps[h, listed]) * energy and not surveying:
            continue
        if age > fades_at and 2 * steady * age < energy and since * since * steady < (_FADED * energy) ** 2:
            continue
        ratio = 0.0
        if energy > 1e-9 and bound > 0:
            ratio = 0.5 * (since - energy - energy * np.log(since / energy)) if scatter else bound / energy
        if surveying and not kept:
            survey[h, a, 0] += 1
            survey[h, a, 1] += 2 * ratio if scatter else ratio
            survey[h, a, 2] = max(survey[h, a, 2], ratio)
        if ratio * factor - handicaps[h, listed] > best:
            best, best_age, best_sum, best_weight = ratio * factor - handicaps[h, listed], age, since, energy
            withheld = ratio * (1 - factor)
    if now - best_age >= state[h, _DOUBT_SINCE]:
        state[h, _DOUBT] = 0.0
    state[h, _ONSET], state[h, _SIZE] = now - best_age, best_sum / best_weight if best_weight > 1e-9 else 0.0
    state[h, _SUM_THEN], state[h, _WEIGHT_THEN] = total - best_sum, weight - best_weight
    # Once a fault is beyond doubt, the suspect is the one that explains it best, however little it was trusted.
    return best + withheld * min(max(best / _CERTAIN - 1, 0.0) / 4, 1.0)

"""From healthy records to the predictor's model, and to the errors that it makes on data it was not fitted on."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cosim.arrays import Flags, Floats
from cosim.errors import BadInput, Problem
from diagnosers.data_driven.innovations import Arx, Innovations
from diagnosers.data_driven.regression import FINEST, Moments, Structure, best_lags, solve

WIDEST = 2500
"""The most values in a window. Fitting holds a few square matrices of this size."""
_MOST_LAGS = 32
_FEW_LAGS = 8
_ROWS_PER_WEIGHT = 30
_FEWEST_ROWS = 20
_FOLDS = 5
_CHUNK = 8192
_ROUNDS = 30


def identify(
    stretches: list[Floats], inputs: int, lags: int | None
) -> tuple[Arx, Structure, list[tuple[Floats, Floats]]]:
    """The model, its structure, and pieces of tape with their cross-validated errors. The signals come scaled."""
    structure = _widest(stretches, inputs, lags)
    stretches = [each for each in stretches if len(each) > structure.lags]
    filled = [_interpolated(each) for each in stretches]
    moments = Moments.pooled([_moments(piece, structure.lags) for piece in _pieces(filled, structure.lags, _CHUNK)])
    structure = structure._replace(direct=_direct(moments, structure, np.concatenate(filled)))
    gappy = any(np.isnan(each).any() for each in stretches)
    model = solve(moments, structure)
    if gappy:
        model, moments = _refined(model, structure, stretches)
    if lags is None and not structure.sparse:
        structure = structure._replace(lags=best_lags(moments, structure))
        model = solve(moments.latest((structure.lags + 1) * structure.width), structure)
    floors = _quantisation_floors(stretches, inputs)
    held_out = _cross_validate(model, structure, stretches, floors, gappy)
    return _floored(model, floors), structure, held_out


def _widest(stretches: list[Floats], inputs: int, lags: int | None) -> Structure:
    """The most that the data can support."""
    rows = np.concatenate(stretches)
    moving = np.nanmax(rows, axis=0) > np.nanmin(rows, axis=0)
    width, longest = len(moving), max(map(len, stretches))
    readings = int(np.median(np.isfinite(rows[:, inputs:]).sum(axis=0)))
    supported = readings // (_ROWS_PER_WEIGHT * max(int(moving.sum()), 1))
    if lags is None:
        lags = max(min(max(supported, _FEW_LAGS), _MOST_LAGS, longest // 8, 600 // width), 1)
    usable = sum(max(len(each) - lags, 0) for each in stretches)
    if usable < _FEWEST_ROWS:
        raise BadInput(
            f"the healthy data has {usable} samples with {lags} before them, and fitting needs {_FEWEST_ROWS}. "
            "Give longer runs or more training data" + (", or fewer `lags`." if lags > 1 else ".")
        )
    if (lags + 1) * width > WIDEST:
        cure = "Give fewer `lags`, or list" if lags > 1 else "List"
        message = f"{lags + 1} samples of {width} signals make more than {WIDEST} terms. {cure} fewer `outputs`."
        raise BadInput(Problem("lags" if lags > 1 else "outputs", message))
    sparse = supported < lags
    drifting = np.array([sparse and _drifts(stretches, signal) for signal in range(width)])
    return Structure(lags, inputs, moving, np.zeros(inputs, bool), drifting, sparse)


def _drifts(stretches: list[Floats], signal: int) -> bool:
    """Whether the data is too short to show the signal's range: means of its successive tenths are alike."""
    values = np.concatenate([each[:, signal] for each in stretches])
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_ROWS or len(stretches) > 2:
        return False
    means = np.array([part.mean() for part in np.array_split(values, 10)])
    return bool(np.mean(np.diff(means) ** 2) < 0.8 * means.var() and means.var() > 0.25 * values.var())


def _interpolated(stretch: Floats) -> Floats:
    filled, rows = stretch.copy(), np.arange(len(stretch))
    for column in filled.T:
        absent = np.isnan(column)
        if absent.any():
            column[absent] = 0.0 if absent.all() else np.interp(rows[absent], rows[~absent], column[~absent])
    return filled


def _pieces(stretches: list[Floats], lags: int, size: int) -> list[Floats]:
    """The stretches in pieces of at most `size` samples, each after the `lags` that precede it."""
    pieces = []
    for each in stretches:
        cuts = np.linspace(lags, len(each), math.ceil((len(each) - lags) / size) + 1).astype(int)
        pieces += [each[first - lags : last] for first, last in pairwise(cuts)]
    return pieces


def _moments(piece: Floats, lags: int, model: Arx | None = None) -> Moments:
    """Of a piece's windows. With a model, their expectation given the readings that are present."""
    span = (lags + 1) * piece.shape[1]
    if model is None:
        return Moments.of(sliding_window_view(piece.ravel(), span)[:: piece.shape[1]])
    innovations, windows, doubt = Innovations(model), np.empty((len(piece) - lags, span)), np.zeros((span, span))
    innovations.update(piece[:lags])
    innovations.update(piece[lags:], windows, doubt)
    return Moments.of(windows, doubt)


def _refined(model: Arx, structure: Structure, stretches: list[Floats]) -> tuple[Arx, Moments]:
    """Expectation and maximisation in turn, since interpolated readings look smoother than real ones."""
    pieces = _pieces(stretches, structure.lags, _CHUNK)
    for _ in range(_ROUNDS):
        moments = Moments.pooled([_moments(piece, structure.lags, model) for piece in pieces])
        before, model = model.deviations, solve(moments, structure)
        if np.allclose(model.deviations, before, rtol=2e-3, atol=0):
            break
    return model, moments


def _direct(moments: Moments, structure: Structure, rows: Floats) -> Flags:
    """The inputs that may explain the outputs of their own sample.

    A controller's command is computed from those outputs. It would predict them perfectly, faults and all.
    """
    lags, width = min(structure.lags, 4), structure.width
    moments, direct = moments.latest((lags + 1) * width), np.zeros(structure.inputs, bool)
    past = np.flatnonzero(np.tile(structure.moving, lags)).tolist()
    commands = [place for place in past if place % width < structure.inputs]
    present = [lags * width + j for j in range(structure.inputs, width) if structure.moving[j]]
    if moments.count < 3 * (len(past) + len(present)):
        return direct
    for i in np.flatnonzero(structure.moving[: structure.inputs]).tolist():
        alone, informed, told = (moments.regress(lags * width + i, on)[1] for on in (commands, past, past + present))
        follows = moments.count * math.log(alone / informed) > (len(past) - len(commands) + 1) * math.log(moments.count)
        held = np.mean(np.diff(rows[:, i]) == 0) >= 0.45
        linked = moments.count * math.log(informed / told) > (len(present) + 1) * math.log(moments.count)
        direct[i] = linked and not follows and (held or told > 100 * FINEST**2)
    return direct


def _quantisation_floors(stretches: list[Floats], inputs: int) -> Floats:
    """A reading that rarely leaves its level has a tiny deviation, yet one step of it is no fault."""
    floors = []
    for column in np.concatenate(stretches)[:, inputs:].T:
        levels = np.unique(present := column[np.isfinite(column)])
        floors.append(np.median(np.diff(levels)) / 3 if 1 < len(levels) < len(present) / 10 else 0.0)
    return np.array(floors)


def _floored(model: Arx, floors: Floats) -> Arx:
    return model._replace(deviations=np.maximum(model.deviations, floors))


def _cross_validate(
    model: Arx, structure: Structure, stretches: list[Floats], floors: Floats, gappy: bool
) -> list[tuple[Floats, Floats]]:
    lags = structure.lags
    size = math.ceil(sum(len(each) - lags for each in stretches) / _FOLDS)
    pieces = _pieces(stretches, lags, min(size, _CHUNK))
    folds = [[pieces[i] for i in part] for part in np.array_split(np.arange(len(pieces)), _FOLDS) if len(part)]
    parts = [Moments.pooled([_moments(piece, lags, model if gappy else None) for piece in fold]) for fold in folds]
    held_out = []
    for i, fold in enumerate(folds):
        rival = solve(Moments.pooled(parts[:i] + parts[i + 1 :]), structure)
        rival = rival._replace(deviations=_floored(model, floors).deviations)
        for piece in fold:
            innovations = Innovations(rival)
            errors = innovations.update(piece)[0]
            held_out.append((innovations.tape[lags:], errors[lags:]))
    return held_out

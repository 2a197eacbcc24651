"""The compiled step of model exchange: CVode between events, and the FMU's event iteration at them.

Each function gets the address of one table, whose slots are named here. Event mode is entered by whoever changes an
input or a parameter, and left by the next step.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numba
from numba import types

from cosim.compiled import cached, kernel, reveal_kernels
from cosim.fmi.stepping import call_accessor, call_three
from cosim.native import c_caller, floats_at, int32s_at, ints_at, routine

# Addresses of the FMU's functions, of CVode's, and of those that set the inputs. 0 is a function to leave out.
SET_TIME, SET_STATES, GET_STATES, GET_NOMINALS, GET_DERIVATIVES, GET_INDICATORS = range(6)
COMPLETED, ENTER_EVENT, UPDATE, ENTER_CONTINUOUS = range(6, 10)
CVODE, REINIT, STOP_AT, TOLERANCES, DATA_OF = range(10, 15)
PUT, PUT_ON, HELD = range(15, 18)
VERSION, COMPONENT, STATES, INDICATORS, SOLVER, STATE_VECTOR, TOLERANCE_VECTOR = range(18, 25)
IN_EVENT, STATUS, TROUBLE, FLAGS = range(25, 29)
TIME, TOLERANCE, NEXT_EVENT, LAST_EVENT = range(29, 33)  # floats
EVENT_INFO = 33  # four slots, laid out as the struct of FMI 2 or, for FMI 1, as its own
SLOTS = 37

# What `TROUBLE` holds, apart from CVode's own codes, which are negative.
TOO_MANY_STEPS, TOO_MANY_EVENTS, ENDLESS_EVENT = 1, 2, 3
MOST_STEPS, MOST_EVENTS, MOST_ITERATIONS = 1_000_000, 10_000, 1000
_DISCARD = 2
_ONE_STEP, _ROOT_FOUND = 2, 2

_I, _F = types.int64, types.float64
_call_one = c_caller(types.int32, _I)
_call_four = c_caller(types.int32, _I, _I, _I, _I)
_call_seven = c_caller(types.int32, *[_I] * 7)
_call_timed = c_caller(types.int32, _I, _F, _I, _I, _I)
_call_for_address = c_caller(_I, _I)


@kernel
def _failed(address: int, status: int) -> bool:
    if status & ~1:
        ints_at(address)[STATUS] = status
    return (status & ~1) != 0


@kernel
def _evaluate(address: int, time: float, vector: int, function: int, result: int, count: int) -> bool:
    """Gives the FMU a time and states, then has it fill `result`. Whether that went well."""
    table = ints_at(address)
    component, states = table[COMPONENT], _call_for_address(table[DATA_OF], (vector,))
    if _failed(address, _call_timed(table[SET_TIME], (component, time, 0, 0, 0))):
        return False
    if table[STATES] and _failed(address, call_three(table[SET_STATES], (component, states, table[STATES]))):
        return False
    return not (count and _failed(address, call_three(function, (component, result, count))))


def _derivatives(time: float, vector: int, slopes: int, address: int) -> int:
    table = ints_at(address)
    result = _call_for_address(table[DATA_OF], (slopes,))
    floats_at(result)[0] = 0.0  # CVode needs a state, so an FMU with none is given one that stands still
    if _evaluate(address, time, vector, table[GET_DERIVATIVES], result, table[STATES]):
        return 0
    return 1 if table[STATUS] == _DISCARD else -1  # at 1 CVode tries a shorter step


def _indicators(time: float, vector: int, result: int, address: int) -> int:
    table = ints_at(address)
    if not _evaluate(address, time, vector, table[GET_INDICATORS], result, table[INDICATORS]):
        return -1
    for i in range(table[INDICATORS]):
        if floats_at(result)[i] == 0:  # FMI counts 0 as negative, and CVode would miss a start from there
            floats_at(result)[i] = -1e-100
    return 0


@kernel
def _enter_event(address: int) -> bool:
    table = ints_at(address)
    entered, table[IN_EVENT] = table[IN_EVENT], 1
    return bool(
        entered or not table[ENTER_EVENT] or not _failed(address, _call_one(table[ENTER_EVENT], (table[COMPONENT],)))
    )


@kernel
def _iterate(address: int, ended: int) -> bool:
    """Updates the discrete states until they rest."""
    table, info = ints_at(address), address + 8 * EVENT_INFO
    component, flags = table[COMPONENT], int32s_at(info)
    for _ in range(MOST_ITERATIONS):
        if table[VERSION] == 1:
            # fmiInitialize has iterated already, and left its findings here.
            status = call_three(table[UPDATE], (component, 0, info)) if table[IN_EVENT] > 0 else 0
            again = table[IN_EVENT] > 0 and table[EVENT_INFO] & 0xFF == 0
            end, timed = table[EVENT_INFO] >> 24 & 0xFF, table[EVENT_INFO] >> 32 & 0xFF
            when = floats_at(info)[1]
        else:
            status = _call_seven(table[UPDATE], (component, info, info + 4, info + 8, info + 12, info + 16, info + 24))
            again, end, timed, when = flags[0] != 0, flags[1], flags[4], floats_at(info)[3]
        if _failed(address, status):
            return False
        floats_at(address)[NEXT_EVENT] = when if timed and when != floats_at(address)[LAST_EVENT] else math.inf
        ints_at(ended)[0] = end
        if end or not again:
            return not end
    table[TROUBLE] = ENDLESS_EVENT
    return False


@kernel
def _leave_event(address: int) -> bool:
    """Starts CVode anew from the FMU's states."""
    table, real = ints_at(address), floats_at(address)
    component, count, table[IN_EVENT] = table[COMPONENT], table[STATES], 0
    states = _call_for_address(table[DATA_OF], (table[STATE_VECTOR],))
    scales = _call_for_address(table[DATA_OF], (table[TOLERANCE_VECTOR],))
    if table[ENTER_CONTINUOUS] and _failed(address, _call_one(table[ENTER_CONTINUOUS], (component,))):
        return False
    if count and _failed(address, call_three(table[GET_STATES], (component, states, count))):
        return False
    known = count != 0 and table[GET_NOMINALS] != 0
    if known and _failed(address, call_three(table[GET_NOMINALS], (component, scales, count))):
        return False
    for i in range(max(count, 1)):
        nominal = abs(floats_at(scales)[i])
        floats_at(scales)[i] = real[TOLERANCE] * (nominal if known and 0 < nominal < math.inf else 1.0)
    _call_timed(table[REINIT], (table[SOLVER], real[TIME], table[STATE_VECTOR], 0, 0))
    _call_timed(table[TOLERANCES], (table[SOLVER], real[TOLERANCE], table[TOLERANCE_VECTOR], 0, 0))
    return True


@kernel
def _integrate(address: int, target: float, ended: int) -> bool:
    """Takes one step of CVode toward `target`, and enters event mode if the step ends in an event."""
    table, real, vector = ints_at(address), floats_at(address), ints_at(address)[STATE_VECTOR]
    found = 0
    if target - real[TIME] > 1e-13 * abs(target):  # CVode refuses a step that is lost in rounding
        _call_timed(table[STOP_AT], (table[SOLVER], target, 0, 0, 0))
        found = _call_timed(table[CVODE], (table[SOLVER], target, vector, address + 8 * TIME, _ONE_STEP))
        if found < 0:
            table[TROUBLE] = found
            return False
    else:
        real[TIME] = max(target, real[TIME])
    table[STATUS] = table[FLAGS] = 0
    if not _evaluate(address, real[TIME], vector, 0, 0, 0):
        return False
    if table[COMPLETED]:
        flags = address + 8 * FLAGS
        second = flags if table[VERSION] == 1 else 1
        if _failed(address, _call_four(table[COMPLETED], (table[COMPONENT], second, flags, ended))):
            return False
    if ints_at(ended)[0]:
        return False
    if real[TIME] >= real[NEXT_EVENT]:
        real[LAST_EVENT] = real[NEXT_EVENT]
    elif found != _ROOT_FOUND and not table[FLAGS]:
        return True
    return _enter_event(address)


def _step(
    address: int, time: float, step: float, _final: int, _event: int, ended: int, _early: int, reached: int
) -> int:
    table, real = ints_at(address), floats_at(address)
    until, slack, events = time + step, 1e-9 * step, 0
    for _ in range(MOST_STEPS):
        if table[IN_EVENT]:
            events += 1
            if events > MOST_EVENTS:
                table[TROUBLE] = TOO_MANY_EVENTS
                break
            if not (_iterate(address, ended) and _leave_event(address)):
                break
        # A time event that only rounding sets apart from the sample comes before it.
        due = real[NEXT_EVENT] <= until + slack
        if real[TIME] >= until and not due:
            return 0
        if not _integrate(address, real[NEXT_EVENT] if due else until, ended):
            break
    else:
        table[TROUBLE] = TOO_MANY_STEPS
    floats_at(reached)[0] = real[TIME]
    return int(table[STATUS]) or (_DISCARD if table[TROUBLE] else 0)


def _put(address: int, references: int, count: int, row: int, _values: int) -> int:
    """A held input that changes is a discontinuity, and so an event."""
    table, values, held = ints_at(address), floats_at(row), floats_at(ints_at(address)[HELD])
    changed = False
    for i in range(count):
        changed |= values[i] != held[i]
        held[i] = values[i]
    if not changed:
        return 0
    if not _enter_event(address):
        return int(table[STATUS])
    return int(call_accessor(table[PUT], (table[PUT_ON], references, count, row, count)))


@functools.cache
def compiled() -> dict[str, Any]:
    """The C functions `derivatives`, `indicators`, `step` and `put`."""
    made = {"put": routine(_put)}
    callback = types.int32(_F, _I, _I, _I)
    for function, signature in (
        (_derivatives, callback),
        (_indicators, callback),
        (_step, types.int32(_I, _F, _F, *[_I] * 5)),
    ):
        reveal_kernels(function)
        made[function.__name__[1:]] = cached(functools.partial(numba.cfunc, signature, error_model="numpy"), function)
    return made

"""The compiled loop that sets inputs, steps and gets outputs, for every FMI version and interface.

It calls three functions by address, each with a first argument of its own, and with the arguments of FMI 3. The
functions of earlier versions ignore those that they lack. Where the FMU's own functions don't fit, compiled ones of the
same shape stand in: those of `transfer` convert types, and those of `integration` integrate.
"""

from __future__ import annotations

import functools
from typing import Any

from numba import types

from cosim.compiled import kernel
from cosim.native import c_caller, floats_at, ints_at, routine

# The slots of the loop's state. An accessor takes four: function, first argument, value references, and their count.
SET, GET = 0, 4
FUNCTION, SUBJECT, REFERENCES, COUNT = range(4)
STEP, STEP_SUBJECT, PERIOD, ASK_ENDED, ASK_TIME = range(8, 13)
STATUS, STOPPED_IN, EVENT, ENDED, EARLY, REACHED, LATER_STATUS = range(13, 20)
SLOTS = 20
# What `STOPPED_IN` holds.
SETTING, STEPPING, GETTING = 1, 2, 3
# The questions of FMI 2's status functions.
_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3

_I = types.int64
call_accessor = c_caller(types.int32, _I, _I, _I, _I, _I)
call_step = c_caller(types.int32, _I, types.float64, types.float64, _I, _I, _I, _I, _I)
call_three = c_caller(types.int32, _I, _I, _I)


@kernel
def _ended_at(address: int, time: float) -> bool:
    """After a step that stopped: whether the FMU ended the simulation, with outputs that hold for `time`."""
    state, subject = ints_at(address), ints_at(address)[STEP_SUBJECT]
    if state[STATUS] == 2:
        # Only FMI 2 ends by discarding a step, and has to be asked. In FMI 3 a discarded step has not been taken.
        if not state[ASK_ENDED]:
            return False
        state[LATER_STATUS] = call_three(state[ASK_ENDED], (subject, _TERMINATED, address + 8 * ENDED))
        if state[LATER_STATUS] & ~1:
            state[ENDED] = 0
        if not (state[ENDED] and state[ASK_TIME]):
            return False
        state[LATER_STATUS] = call_three(state[ASK_TIME], (subject, _LAST_SUCCESSFUL_TIME, address + 8 * REACHED))
    if not 0 <= state[STATUS] <= 2 or state[LATER_STATUS] & ~1:
        return False
    return bool(state[ENDED] != 0 and floats_at(address)[REACHED] >= time)


def _advance(address: int, first: int, count: int, applied: int, true: int) -> int:
    state = ints_at(address)
    if state[STOPPED_IN]:
        return 0
    put, put_on, inputs, width = state[SET], state[SET + SUBJECT], state[SET + REFERENCES], state[SET + COUNT]
    get, get_from, outputs, reads = state[GET], state[GET + SUBJECT], state[GET + REFERENCES], state[GET + COUNT]
    step, subject, period = state[STEP], state[STEP_SUBJECT], floats_at(address)[PERIOD]
    event, ended, early, reached = address + 8 * EVENT, address + 8 * ENDED, address + 8 * EARLY, address + 8 * REACHED
    for i in range(count):
        if first + i > 0:
            status = call_accessor(put, (put_on, inputs, width, applied, width)) if width else 0
            if status & ~1:
                state[STATUS], state[STOPPED_IN] = status, SETTING
                return i
            time, until = (first + i - 1) * period, (first + i) * period
            status = call_step(step, (subject, time, until - time, 1, event, ended, early, reached))
            if (status & ~1) | state[ENDED] | state[EARLY]:
                state[STATUS], state[STOPPED_IN] = status, STEPPING
                if not _ended_at(address, until - 1e-9 * period):
                    return i
                # An FMU that ends on a sample still gives that sample.
                state[LATER_STATUS] = call_accessor(get, (get_from, outputs, reads, true, reads)) if reads else 0
                return i if state[LATER_STATUS] & ~1 else i + 1
        applied += 8 * width
        status = call_accessor(get, (get_from, outputs, reads, true, reads)) if reads else 0
        if status & ~1:
            state[STATUS], state[STOPPED_IN] = status, GETTING
            return i
        true += 8 * reads
    return count


@functools.cache
def loop() -> Any:
    return routine(_advance)

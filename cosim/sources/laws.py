"""The compiled control laws. Each takes the readings and then the setpoint. Importing this module imports numba."""

from __future__ import annotations

from cosim.native import floats_at, routine


@routine
def pid(state: int, _first: int, _count: int, inputs: int, outputs: int) -> int:
    own, given = floats_at(state), floats_at(inputs)
    low, high, kp, ki, kd, integral, last_error = own[0], own[1], own[2], own[3], own[4], own[5], own[6]
    error = given[1] - given[0]
    direct = kp * error + kd * (error - last_error)
    least, most = min(integral, low - direct), max(integral, high - direct)
    integral = min(max(integral + ki * error, least), most)
    own[5], own[6] = integral, error
    floats_at(outputs)[0] = min(max(direct + integral, low), high)
    return 1


@routine
def state_feedback(state: int, _first: int, _count: int, inputs: int, outputs: int) -> int:
    own, given = floats_at(state), floats_at(inputs)
    low, high, sensors, feedforward = own[0], own[1], int(own[2]), own[3]
    command = feedforward * given[sensors]
    for j in range(sensors):
        command -= own[4 + j] * given[j]
    floats_at(outputs)[0] = min(max(command, low), high)
    return 1

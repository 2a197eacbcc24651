"""The motor FMU under a PID, alone and with the five-mode bank, beside the loops that users write."""

from __future__ import annotations

import tempfile
from pathlib import Path

import fmpy
import numpy as np

import cosim
from benchmarks.campaign import NOISE, PERIOD, SAMPLES, SENSORS, campaign, cost_of, motor_scenario
from benchmarks.figure import Figure, least_time
from benchmarks.imm import filterpy_bank

KP, KI, SETPOINT, RUNS, PEER_SAMPLES = 0.05, 1.5, 20.0, 2000, 1000


def by_hand(
    folder: str, description: fmpy.model_description.ModelDescription, noise: np.ndarray, bank: bool
) -> list[float]:
    """The commands of one run. The FMU is unpacked and read already."""
    references = {each.name: each.valueReference for each in description.modelVariables}
    drive, reads = [references["voltage"]], [references[name] for name in SENSORS]
    imm, total, commands = filterpy_bank() if bank else None, 0.0, []
    fmu = fmpy.instantiate_fmu(folder, description)
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    for k, (on_current, on_speed) in enumerate(noise.tolist()):
        current, speed = fmu.getReal(reads)
        error = SETPOINT - (speed + on_speed)
        total += error
        commands.append(KP * error + KI * PERIOD * total)
        fmu.setReal(drive, commands[-1:])
        fmu.doStep(k * PERIOD, PERIOD)
        if imm is not None:
            imm.update(np.array([current + on_current, speed + on_speed]))
            imm.predict(np.array([commands[-1:]]))
    fmu.terminate()
    fmu.freeInstance()
    return commands


def measure() -> list[Figure]:
    pid = cosim.sources.Pid(measure="speed", setpoint=SETPOINT, kp=KP, ki=KI)
    watched = motor_scenario().replace(inputs={"voltage": pid})
    alone = watched.replace(faults={}, diagnosers={})
    signals = alone.run().signals
    noise = (signals["measured"] - signals["true"]).to_numpy()
    assert np.allclose(noise.std(axis=0), NOISE, rtol=0.1)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = fmpy.extract(alone.plant.path, Path(name, "motor"))
        description = fmpy.read_model_description(folder)
        np.testing.assert_allclose(by_hand(folder, description, noise, False), signals["command", "voltage"], atol=1e-9)
        plain = least_time(lambda: by_hand(folder, description, noise, False)) / SAMPLES * 1e6
        banked = least_time(lambda: by_hand(folder, description, noise[:PEER_SAMPLES], True), 3) / PEER_SAMPLES * 1e6
    one = least_time(lambda: alone.run().signals, 20) / SAMPLES * 1e6
    campaign(watched, 2, workers=1)  # compiles
    runs = RUNS * (1 + len(watched.faults))
    whole = cost_of(lambda: campaign(watched, RUNS, workers=1)).processor / (runs * SAMPLES) * 1e6
    work, unit = f"Closed-loop campaign of {runs:,} runs with the five-mode bank", "µs a sample"
    return [
        Figure("One run of the motor FMU under `pid`", "the same loop written with FMPy", one, plain, unit, 1),
        Figure(work, "that loop with FilterPy's IMM, per core", whole, banked, unit, 30, 100),
    ]

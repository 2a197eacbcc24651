"""The motor's speed sensor dies under speed control. A bank isolates it, and the controller moves to its estimate.

Without that reaction the controller, which reads a speed of zero, drives the motor into overspeed.
"""

import cosim
import diagnosers
import plants
from cosim import faults, sources

R, L, K, J, b = 5.0, 0.32e-3, 0.0519, 5.19e-5, 5.75e-4
healthy = {"A": [[-R / L, -K / L], [K / J, -b / J]], "B": [[1 / L], [0]], "continuous": True}

unprotected = cosim.Scenario(
    plant=plants.Fmu("dc_motor"),
    period=0.01,
    duration=4,
    inputs={"voltage": sources.Pid(measure="speed", setpoint=40, kp=0.05, ki=1.5, low=-12, high=12)},
    sensors={"current": cosim.Sensor(noise=0.01), "speed": cosim.Sensor(noise=0.3)},
    faults={"dead_tacho": faults.Gain(target="speed", factor=0, start=cosim.Uniform(1.5, 2.5))},
    diagnosers={
        "bank": diagnosers.Imm(
            inputs=["voltage"],
            modes={"healthy": healthy, "dead_tacho": {"gain": {"speed": 0}}, "dead_shunt": {"gain": {"current": 0}}},
            Q=[[1e-6, 0], [0, 1e-3]],
            R=[[0.01**2, 0], [0, 0.3**2]],
            threshold=5,
        )
    },
    hazards={"overspeed": cosim.Condition("speed", above=70)},
)
protected = unprotected.replace(
    reactions={"fall_back": cosim.Reaction(alarm="bank", suspect="dead_tacho", estimates={"speed": "bank"})}
)

if __name__ == "__main__":
    for title, scenario in ("Without the reaction", unprotected), ("With it", protected):
        run = scenario.run(seed=1)
        print(f"{title}: top speed {run.signals['true', 'speed'].max():.0f} rad/s")
        print(
            run.detections[["onset", "outcome", "isolation_delay", "time_to_hazard", "margin"]].to_string(index=False)
        )

"""One run of an FMU for model exchange, which leaves the integration to us."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from cosim.errors import RunFailure
from cosim.fmi import integration, stepping
from cosim.fmi.description import declared_number
from cosim.fmi.instance import DISCARD
from cosim.fmi.messages import address_of
from cosim.fmi.model import Model
from cosim.fmi.run import FmuRun
from cosim.fmi.solver import Solver, sundials

LOOSEST_TOLERANCE = 1e-6
_TROUBLES = {
    integration.TOO_MANY_STEPS: f"CVode took {integration.MOST_STEPS:,} steps within one period",
    integration.TOO_MANY_EVENTS: f"it had {integration.MOST_EVENTS:,} events within one period, so it chatters",
    integration.ENDLESS_EVENT: f"its discrete states still change after {integration.MOST_ITERATIONS:,} updates",
    -2: "CVode can't reach the tolerance",
    -3: "CVode's error test keeps failing, as it does where a state runs away",
    -4: "CVode does not converge, as happens where a derivative is NaN",
}


class ExchangeRun(FmuRun):
    interface = "me"
    _solver: Solver | None = None

    def set_parameter(self, name: str, value: float) -> None:
        if not self.state[stepping.STOPPED_IN] and not self._table[integration.IN_EVENT]:
            if self.instance.version > 1:
                self.instance.call("EnterEventMode")
            self._table[integration.IN_EVENT] = 1
        super().set_parameter(name, value)

    def explain_stop(self, sample: int) -> None:
        trouble = int(self._table[integration.TROUBLE])
        if trouble and self.state[stepping.STATUS] == DISCARD:
            time = self._table.view(float)[integration.TIME]
            cause = _TROUBLES.get(trouble, f"CVode stopped with its code {trouble}")
            raise RunFailure(f"{self.model.name} can't be integrated past {time:.9g} s: {cause}{self.instance.said()}")
        super().explain_stop(sample)

    def close(self) -> None:
        if self._solver:
            self._solver.free()
            self._solver = None
        super().close()

    def _initialise(self, values: Mapping[str, float | str]) -> None:
        header, compiled = self.model.description.fmpy, integration.compiled()
        self._table = table = np.zeros(integration.SLOTS, np.int64)
        self._address = table.ctypes.data
        self.instance.initialise(values, self._address + 8 * integration.EVENT_INFO)
        states, indicators = header.numberOfContinuousStates, header.numberOfEventIndicators
        callbacks = compiled["derivatives"].address, indicators, compiled["indicators"].address
        self._solver = solver = Solver(states, *callbacks, self._address)
        plans = self.instance.library.plans
        if "functions" not in plans:
            plans["functions"] = self._functions(states, indicators)
        table[: integration.PUT] = plans["functions"]
        table[integration.VERSION : integration.STATES] = self.instance.version, self.instance.component
        table[integration.STATES : integration.SOLVER] = states, indicators
        table[integration.SOLVER : integration.IN_EVENT] = solver.address, solver.states, solver.tolerances
        table[integration.IN_EVENT] = -1  # initialisation has left it there
        declared = declared_number(getattr(header.defaultExperiment, "tolerance", None)) or math.inf
        tolerance = min(max(declared, 1e-12), LOOSEST_TOLERANCE)
        table.view(float)[integration.TIME : integration.EVENT_INFO] = 0.0, tolerance, math.inf, math.nan

    def _functions(self, states: int, indicators: int) -> list[int]:
        library, version = self.instance.library, self.instance.version

        def needed(name: str, by: int) -> int:
            return library.address(name) if by else 0

        completes = version == 1 or self.model.description.interfaces["me"].needsCompletedIntegratorStep
        cvode = "CVode", "CVodeReInit", "CVodeSetStopTime", "CVodeSVtolerances", "N_VGetArrayPointer"
        return [
            library.address("SetTime"),
            needed("SetContinuousStates", states),
            needed("GetContinuousStates", states),
            library.optional("GetNominalContinuousStates" if version == 1 else "GetNominalsOfContinuousStates"),
            needed("GetContinuousStateDerivatives" if version == 3 else "GetDerivatives", states),
            needed("GetEventIndicators", indicators),
            library.optional("CompletedIntegratorStep") if completes else 0,
            needed("EnterEventMode", version > 1),
            library.address(("EventUpdate", "NewDiscreteStates", "UpdateDiscreteStates")[version - 1]),
            needed("EnterContinuousTimeMode", version > 1),
            *(address_of(sundials()[name]) for name in cvode),
        ]

    def _stepper(self) -> list[int]:
        return [integration.compiled()["step"].address, 0, 0]

    def _connect(self, inputs: tuple[str, ...], reads: tuple[str, ...]) -> None:
        super()._connect(inputs, reads)
        state, put = self.state, slice(stepping.SET, stepping.SET + 2)
        self._held = np.full(len(inputs), np.nan)
        self._table[integration.PUT : integration.VERSION] = *state[put], self._held.ctypes.data
        state[put] = integration.compiled()["put"].address, self._address
        state[stepping.STEP_SUBJECT] = self._address
        # A step of no length settles the events of time 0, before the first outputs are read.
        ended, reached = (self.state_address + 8 * slot for slot in (stepping.ENDED, stepping.REACHED))
        status = integration.compiled()["step"].ctypes(self._address, 0.0, 0.0, 1, 0, ended, 0, reached)
        if state[stepping.ENDED]:
            raise RunFailure(f"{self.model.name} ended the simulation while it was initialised{self.instance.said()}")
        if status:
            state[stepping.STATUS], state[stepping.STOPPED_IN] = status, stepping.STEPPING
            self.explain_stop(0)


def start_run(
    model: Model,
    interface: str | None,
    period: float,
    inputs: tuple[str, ...],
    reads: tuple[str, ...],
    values: Mapping[str, float | str],
) -> FmuRun:
    """A run on a fresh instance, for either interface. By default co-simulation where the FMU has it."""
    kind = ExchangeRun if model.interface(interface) == "me" else FmuRun
    return kind(model, period, inputs, reads, values)

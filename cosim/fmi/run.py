"""One run of an FMU, on a fresh instance."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence

import numpy as np

from cosim.arrays import Ints
from cosim.errors import RunFailure
from cosim.fmi import stepping
from cosim.fmi.embedded import imported_apart
from cosim.fmi.instance import DISCARD, OK, Instance
from cosim.fmi.messages import MessageLog, diversion
from cosim.fmi.model import Model
from cosim.fmi.stepping import GET, REFERENCES, SET, SUBJECT
from cosim.fmi.transfer import Transfer
from cosim.plant import NativeRun


def _working_folder() -> str:
    try:
        return os.getcwd()  # noqa: PTH109 (a Path costs as much as a hundred steps)
    except OSError:
        return ""


class FmuRun(NativeRun):
    """Co-simulation."""

    interface = "cs"

    def __init__(
        self,
        model: Model,
        period: float,
        inputs: tuple[str, ...],
        reads: tuple[str, ...],
        values: Mapping[str, float | str],
    ) -> None:
        super().__init__(stepping.loop(), np.zeros(stepping.SLOTS, np.int64))
        self.model, self.period = model, period
        self._log = MessageLog(model.description.with_names)
        self._tables: list[Ints] = []
        self._listening = self._open = False
        self.listen(True)
        try:
            self.instance = Instance(model, self.interface, self._log)
            self._open = True
            with imported_apart(model.modules) if model.modules else contextlib.nullcontext():
                self.instance.instantiate()
            self._initialise(values)
            self._connect(inputs, reads)
        except BaseException:
            self.close()
            raise

    @property
    def messages(self) -> Sequence[str]:  # type: ignore[override]
        if self._listening:
            diversion().collect(self._log)
        return self._log.lines()

    def listen(self, on: bool) -> None:
        """Whether the FMU is at work, as it is from the start.

        While it is, standard output goes to the run's log. Afterwards the working directory is put back.
        """
        if on and not self._listening:
            self._folder = _working_folder()
            diversion().begin(with_python=bool(self.model.modules))
        elif self._listening and not on:
            diversion().end(self._log)
            if self._folder and _working_folder() != self._folder:
                os.chdir(self._folder)
        self._listening = on

    def set_parameter(self, name: str, value: float) -> None:
        if not self.state[stepping.STOPPED_IN]:
            self.instance.set(self.model.description.target(name), value)

    def explain_stop(self, sample: int) -> None:
        status, stage = int(self.state[stepping.STATUS]), self.state[stepping.STOPPED_IN]
        instance, name = self.instance, self.model.name
        step = (
            f"the step from {(sample - 1) * self.period:.9g} s to {sample * self.period:.9g} s"
            if sample
            else "its start"
        )
        if self._listening:
            diversion().collect(self._log)
        if stage != stepping.STEPPING:
            raise instance.failure(status, "setting its inputs" if stage == stepping.SETTING else "reading its outputs")
        if self.state[stepping.ENDED] and OK <= status <= DISCARD:
            return
        if OK <= status <= DISCARD:
            verb = "discarded" if status == DISCARD else "returned early from"
            raise RunFailure(f"{name} {verb} {step}{instance.said()}. Try a shorter period")
        raise instance.failure(status, step)

    def close(self) -> None:
        try:
            if self._open:
                self._open = False
                self.listen(True)
                for slot in stepping.STATUS, stepping.LATER_STATUS:
                    self.instance.note(int(self.state[slot]))
                self.state[stepping.STOPPED_IN] = self.state[stepping.STOPPED_IN] or stepping.STEPPING
                self.instance.free()
        finally:
            self.listen(False)

    def _initialise(self, values: Mapping[str, float | str]) -> None:
        self.instance.initialise(values)

    def _stepper(self) -> list[int]:
        """The function that steps, and those that tell whether a discarded step was the last."""
        library = self.instance.library
        asks = [library.optional(f"Get{each}Status") for each in ("Boolean", "Real")]
        return [library.address("DoStep"), *(asks if self.instance.version == 2 else [0, 0])]

    def _connect(self, inputs: tuple[str, ...], reads: tuple[str, ...]) -> None:
        instance, state = self.instance, self.state
        library, key = instance.library, (self.interface, inputs, reads, self.period)
        if key not in library.plans:
            scalars = self.model.description.scalars
            put = Transfer(library, instance.version, "Set", [scalars[name] for name in inputs])
            get = Transfer(library, instance.version, "Get", [scalars[name] for name in reads])
            for slot, each in (SET, put), (GET, get):
                state[slot : slot + 4] = each.function, 0, each.address, each.count
            state[[stepping.STEP, stepping.ASK_ENDED, stepping.ASK_TIME]] = self._stepper()
            state.view(float)[stepping.PERIOD] = self.period
            library.plans[key] = state.copy(), put, get
        state[:], put, get = library.plans[key]
        state[SET + SUBJECT] = state[GET + SUBJECT] = state[stepping.STEP_SUBJECT] = instance.component
        for slot, each in (SET, put), (GET, get):
            if not each.plain:
                self._tables.append(each.table(instance.arrays))
                state[slot + REFERENCES] = self._tables[-1].ctypes.data

"""One instance of an FMU, taken through the calls that the standard prescribes before and after the steps."""

from __future__ import annotations

import ctypes
from collections.abc import Mapping
from typing import Any

from cosim.errors import RunFailure, quoted
from cosim.fmi.description import Scalar
from cosim.fmi.library import Callbacks, ModelCallbacks, SlaveCallbacks
from cosim.fmi.messages import C_RUNTIME, STATUSES, MessageLog, address_of, logger
from cosim.fmi.model import Model
from cosim.fmi.thread_keys import next_key

OK, WARNING, DISCARD, ERROR, FATAL = range(5)
_MEMORY = address_of(C_RUNTIME.calloc), address_of(C_RUNTIME.free)
_C_TYPES: dict[str, Any] = {
    "Real": ctypes.c_double,
    "Float64": ctypes.c_double,
    "Float32": ctypes.c_float,
    "Integer": ctypes.c_int32,
    **{f"{sign}Int{n}": getattr(ctypes, f"c_{sign.lower()}int{n}") for sign in ("", "U") for n in (8, 16, 32, 64)},
}


def c_type(name: str, version: int) -> Any:
    return (ctypes.c_int32 if version == 2 else ctypes.c_uint8) if name == "Boolean" else _C_TYPES[name]


def whole_range(name: str, version: int) -> tuple[int, int] | None:
    """The least and the greatest value of a type of whole numbers."""
    if name in ("Real", "Float64", "Float32"):
        return None
    bits = 8 * ctypes.sizeof(c_type(name, version))
    if name == "Boolean" or name.startswith("U"):
        return 0, 1 if name == "Boolean" else 2**bits - 1
    return -(2 ** (bits - 1)), 2 ** (bits - 1) - 1


class Instance:
    """Call `free` in the end, whatever has failed."""

    def __init__(self, model: Model, interface: str, log: MessageLog) -> None:
        self.model, self.interface, self.log = model, interface, log
        self.version = model.description.version
        self.component = 0
        self.worst = OK
        """The gravest status so far, which decides what may still be called."""
        self.arrays: dict[tuple[str, int], list[float]] = {}
        """What has been set, by type and value reference."""
        self._initialised = False
        self._shelf = model.shelf(interface)
        self.library = self._shelf.borrow()

    def instantiate(self) -> None:
        free = next_key() if self.model.leaks_thread_keys else None
        self._instantiate()
        if free is not None and next_key() != free:
            self.library.thread_keys.append(free)

    def _instantiate(self) -> None:
        description, function, exchange = self.model.description, self.library.function, self.interface == "me"
        name, token = description.interfaces[self.interface].modelIdentifier.encode(), description.token
        resources, log, key = self.model.resources, logger(self.version), self.log.key
        if self.version == 2:
            self._callbacks = Callbacks(log, *_MEMORY, None, key)  # the FMU may keep a pointer to them
            made = function("Instantiate")(name, 0 if exchange else 1, token, resources, self._callbacks, 0, 0)
        elif self.version == 3 and exchange:
            made = function("InstantiateModelExchange")(name, token, resources, False, False, key, log)
        elif self.version == 3:
            flags = False, False, False, False  # not visible, no debug log, no event mode, no early return
            made = function("InstantiateCoSimulation")(name, token, resources, *flags, None, 0, key, log, None)
        elif exchange:
            made = function("InstantiateModel")(name, token, ModelCallbacks(log, *_MEMORY), False)
        else:
            mime, callbacks = b"application/x-fmu-sharedlibrary", SlaveCallbacks(log, *_MEMORY)
            made = function("InstantiateSlave")(name, token, resources, mime, 0.0, False, False, callbacks, False)
        if not made:
            raise RunFailure(f"{self.model.name} can't be instantiated{self.said()}")
        self.component = made
        if self.version == 1:
            self.log.answer_to(made)

    def initialise(self, values: Mapping[str, float | str], events: int = 0) -> None:
        """Sets start values, and starts at time 0 with no stop time. FMI 1 model exchange fills in `events`."""
        if self.version == 2:
            self.call("SetupExperiment", 0, 0.0, 0.0, 0, 0.0, required=False)
        elif self.version == 1 and self.interface == "me":
            self.call("SetTime", 0.0)
        scalars = {name: self.model.description.target(name) for name in values}
        # FMI 2 takes inputs only once initialisation has begun, and guesses only before.
        late = [name for name in values if self.version == 2 and scalars[name].causality == "input"]
        for name, value in values.items():
            if name not in late:
                self.set(scalars[name], value)
        if self.version > 1:
            self.call("EnterInitializationMode", *(() if self.version == 2 else (False, 0.0, 0.0, False, 0.0)))
            for name in late:
                self.set(scalars[name], values[name])
            self.call("ExitInitializationMode")
        elif self.interface == "me":
            self.call("Initialize", False, 0.0, events)
        else:
            self.call("InitializeSlave", 0.0, False, 0.0)
        self._initialised = True

    def set(self, scalar: Scalar, value: float | str) -> None:
        if isinstance(value, str):
            buffer: Any = (ctypes.c_char_p * 1)(value.encode())
        else:
            values = self.arrays.setdefault((scalar.type, scalar.reference), list(scalar.starts))
            values[scalar.index] = 1 - value if scalar.sign < 0 and scalar.type == "Boolean" else scalar.sign * value
            if limits := whole_range(scalar.type, self.version):
                values = [round(min(max(each, limits[0]), limits[1])) for each in values]
            buffer = (c_type(scalar.type, self.version) * len(values))(*values)
        reference = ctypes.byref(ctypes.c_uint32(scalar.reference))
        status = self.library.function("Set" + scalar.type)(self.component, reference, 1, buffer, len(buffer))
        if not OK <= status <= WARNING:
            raise self.failure(status, f"setting {quoted(scalar.name)} to {value!r}")

    def failure(self, status: int, action: str) -> RunFailure:
        self.note(status)
        word = STATUSES[status] if 0 <= status < len(STATUSES) else str(status)
        return RunFailure(f"{self.model.name} gave the status {quoted(word)} on {action}{self.said()}")

    def note(self, status: int) -> None:
        self.worst = max(self.worst, status if OK <= status <= FATAL else FATAL)

    def said(self) -> str:
        text = self.log.complaint or "".join(self.log.lines()[-1:])
        lead = "It said" if self.log.complaint else "Its last message was"
        return f". {lead}: {text.rstrip('.')}" if text else ""

    def free(self) -> None:
        """After an error an instance may only be freed, and after a fatal one not even that."""
        function = self.library.function
        end, free = "Terminate", "FreeInstance"
        if self.version == 1:
            end, free = (
                (end, "FreeModelInstance") if self.interface == "me" else ("TerminateSlave", "FreeSlaveInstance")
            )
        if self._initialised and self.worst < ERROR:
            self.note(function(end, required=False)(self.component))
        if self.component and self.worst < FATAL:
            function(free, required=False)(self.component)
        self.component, self._initialised = 0, False
        self._shelf.give_back(self.library, corrupt=self.worst == FATAL)

    def call(self, name: str, *arguments: Any, required: bool = True) -> None:
        status = self.library.function(name, required)(self.component, *arguments)
        if not OK <= status <= WARNING:
            raise self.failure(status, self.library.prefix + name)

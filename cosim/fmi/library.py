"""An FMU's shared library, loaded into this process."""

from __future__ import annotations

import _ctypes
import contextlib
import ctypes
import os
import shutil
import threading
from collections.abc import Callable
from ctypes import c_bool, c_char_p, c_double, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import Any

from cosim.errors import RunFailure, warn
from cosim.fmi.archive import drafted
from cosim.fmi.statics import Statics
from cosim.fmi.thread_keys import release_key

MOST_STUCK = 3
"""So many copies of a library that can't be unloaded are given up, before the next is used again as it is."""


class Callbacks(ctypes.Structure):
    """Of FMI 2. Those of FMI 1 are its first four fields for co-simulation, and three for model exchange."""

    _fields_ = tuple((name, c_void_p) for name in ("logger", "allocate", "free", "step_finished", "environment"))


class SlaveCallbacks(ctypes.Structure):
    _fields_ = Callbacks._fields_[:4]


class ModelCallbacks(ctypes.Structure):
    _fields_ = Callbacks._fields_[:3]


_NAMES, _P = (c_char_p, c_char_p), c_void_p
_PROTOTYPES: dict[str, tuple[Any, ...]] = {
    "fmiInstantiateSlave": (_P, *_NAMES, c_char_p, c_char_p, c_double, c_bool, c_bool, SlaveCallbacks, c_bool),
    "fmiInstantiateModel": (_P, *_NAMES, ModelCallbacks, c_bool),
    "fmiInitializeSlave": (c_int, _P, c_double, c_bool, c_double),
    "fmiInitialize": (c_int, _P, c_bool, c_double, _P),
    "fmiSetTime": (c_int, _P, c_double),
    "fmi2Instantiate": (_P, c_char_p, c_int, c_char_p, c_char_p, ctypes.POINTER(Callbacks), c_int, c_int),
    "fmi2SetupExperiment": (c_int, _P, c_int, c_double, c_double, c_int, c_double),
    "fmi3InstantiateCoSimulation": (_P, *_NAMES, c_char_p, *[c_bool] * 4, _P, c_size_t, _P, _P, _P),
    "fmi3InstantiateModelExchange": (_P, *_NAMES, c_char_p, c_bool, c_bool, _P, _P),
    "fmi3EnterInitializationMode": (c_int, _P, c_bool, c_double, c_double, c_bool, c_double),
}
_ACCESSOR = (c_int, _P, _P, c_size_t, _P, c_size_t)
"""Only FMI 3 has the last argument. In C's calling convention, a function ignores those beyond its own."""


class Library:
    """Binds only the functions that are asked for, so that a missing one matters only if it is needed."""

    def __init__(self, path: Path, title: str, version: int, identifier: str) -> None:
        self.path, self.title = path, title
        self.prefix = "fmi" if version == 1 else f"fmi{version}"
        self._identifier = identifier
        self._functions: dict[str, Any] = {}
        self.plans: dict[Any, Any] = {}
        """What its users have worked out from its addresses, which lasts as long as those do."""
        self.thread_keys: list[int] = []
        """Those that its instances took and did not give back."""
        try:
            with contextlib.chdir(path.parent):  # some libraries find their dependencies from there
                self._handle = ctypes.CDLL(str(path))
        except OSError as error:
            cause = str(error).replace(f"{path}: ", "")
            raise RunFailure(
                f"the library {path.name} of {title} can't be loaded: {cause}. Install what it needs, or export the "
                "FMU for this system"
            ) from None
        self.entry = self.optional("DoStep") or self.optional("SetTime")
        """The address of a function that only an FMU's own library has."""

    def optional(self, name: str) -> int:
        """The address of a function, named without its prefix, or 0."""
        for symbol in self.prefix + name, f"{self._identifier}_{self.prefix}{name}":
            with contextlib.suppress(AttributeError):
                return ctypes.cast(self._handle[symbol], c_void_p).value or 0
        return 0

    def address(self, name: str) -> int:
        if address := self.optional(name):
            return address
        raise RunFailure(f"the library of {self.title} has no function {self.prefix}{name}. Export the FMU again")

    def function(self, name: str, required: bool = True) -> Any:
        """A function to call from Python. One that is missing and not required does nothing."""
        if name not in self._functions:
            usual = _ACCESSOR if name.startswith(("Get", "Set")) else (c_int, _P)
            address = self.address(name) if required else self.optional(name)
            prototype = ctypes.CFUNCTYPE(*_PROTOTYPES.get(self.prefix + name, usual))
            self._functions[name] = prototype(address) if address else lambda *_arguments: 0
        return self._functions[name]

    def unload(self) -> bool:
        """Whether it has gone. The system keeps some, such as the first to define a static of a C++ template."""
        release = getattr(_ctypes, "dlclose", None) or vars(_ctypes)["FreeLibrary"]
        release(self._handle._handle)
        with contextlib.suppress(AttributeError, OSError):
            release(ctypes.CDLL(str(self.path), os.RTLD_NOLOAD)._handle)
            return False
        return True


class Shelf:
    """Lends each instance of an FMU a library whose global variables are its own, and as new.

    A library stays loaded for as long as its instances leave those variables as they found them. `stateless` is what
    is known of that beforehand: with False it is loaded anew for every instance, and with True it is not inspected.
    """

    def __init__(self, candidates: list[Path], load: Callable[[Path], Library], stateless: bool | None) -> None:
        self.candidates, self._load, self._stateless = candidates, load, stateless
        self._idle: list[Library] = []
        self._loaded: dict[Path, Statics | None] = {}
        self._stuck = self._unloaded = 0
        self._lock = threading.RLock()

    def borrow(self) -> Library:
        with self._lock:
            if self._idle:
                return self._idle.pop()
            library = self._load(self._unused_copy())
            self._loaded[library.path] = Statics(library.entry) if self._stateless is None else None
            return library

    def give_back(self, library: Library, corrupt: bool) -> None:
        with self._lock:
            statics = self._loaded[library.path]
            if statics and not corrupt and statics.may_have_changed():
                self._stateless = False
            if corrupt or self._stateless is False:
                self._retire(library)
            else:
                self._idle.append(library)

    def _retire(self, library: Library) -> None:
        if library.unload():
            # The keys of the first load may belong to a dependency that has stayed.
            for key in library.thread_keys if self._unloaded else ():
                release_key(key)
            self._unloaded += 1
        else:
            self._stuck += 1
            if self._stuck <= MOST_STUCK:  # its path stays taken, so the next instance gets a copy
                return
            warn(
                f"{library.title} changes its global variables, and its library can't be unloaded. A run may start "
                "where the one before it ended: check that a seed gives the same signals twice."
            )
        del self._loaded[library.path]

    def _unused_copy(self) -> Path:
        if len(self.candidates) > 1:
            self.candidates = [next(filter(self._holds_fmi, self.candidates), self.candidates[0])]
        path = original = self.candidates[0]
        number = 0
        while path in self._loaded:
            number += 1
            path = original.with_stem(f"{original.stem}.copy{number}")
        return private_copy(original, path)

    def _holds_fmi(self, path: Path) -> bool:
        try:
            library = self._load(path)
        except RunFailure:
            return False
        library.unload()
        return bool(library.entry)


def private_copy(original: Path, copy: Path) -> Path:
    """The system loads a file once, whoever asks. A copy of it is loaded anew."""
    if not copy.exists():
        with drafted(copy) as draft:
            shutil.copy(original, draft)
    return copy

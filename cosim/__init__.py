"""Prove a fault diagnoser against a plant: which faults it catches, how soon, and at how many false alarms."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cosim.condition import Condition
    from cosim.declare.numbers import Choice, LogUniform, Normal, Uniform
    from cosim.diagnosis.diagnoser import Diagnoser, SampleDiagnoser
    from cosim.diagnosis.monitor import Monitor
    from cosim.diagnosis.samples import Evidence, Samples, Training
    from cosim.errors import BadInput, CosimWarning, RunFailure

__all__ = [
    "BadInput",
    "Choice",
    "Condition",
    "CosimWarning",
    "Diagnoser",
    "Evidence",
    "LogUniform",
    "Monitor",
    "Normal",
    "RunFailure",
    "SampleDiagnoser",
    "Samples",
    "Training",
    "Uniform",
]

# Each name is imported when it is first used, so that `cosim --help` waits for no numerical library.
_HOMES = {
    "cosim.condition": "Condition",
    "cosim.declare.numbers": "Choice LogUniform Normal Uniform",
    "cosim.diagnosis.diagnoser": "Diagnoser SampleDiagnoser",
    "cosim.diagnosis.monitor": "Monitor",
    "cosim.diagnosis.samples": "Evidence Samples Training",
    "cosim.errors": "BadInput CosimWarning RunFailure",
}


def __getattr__(name: str) -> Any:
    if name in ("faults", "sources", "stages"):
        return import_module(f"cosim.{name}")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""What drives a plant's inputs: signals of time, and controllers that read the sensors."""

from cosim.sources.controllers import Fmu, Function, Pid, StateFeedback
from cosim.sources.signals import Constant, Prbs, RandomSteps, Sine, Square, Step
from cosim.sources.table import Table

__all__ = [
    "Constant",
    "Fmu",
    "Function",
    "Pid",
    "Prbs",
    "RandomSteps",
    "Sine",
    "Square",
    "StateFeedback",
    "Step",
    "Table",
]

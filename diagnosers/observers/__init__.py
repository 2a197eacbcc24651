"""Observers, and banks of them."""

from diagnosers.observers.banks import FiniteMemoryBank, MixedObserverBank
from diagnosers.observers.indicator import SwitchIndicator
from diagnosers.observers.single import FiniteMemory, MixedObserver
from diagnosers.observers.unscented import Unscented

__all__ = ["FiniteMemory", "FiniteMemoryBank", "MixedObserver", "MixedObserverBank", "SwitchIndicator", "Unscented"]

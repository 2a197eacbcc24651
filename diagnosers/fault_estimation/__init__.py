"""Filters that estimate faults along with the state."""

from diagnosers.fault_estimation.kinds import Askf, Otskf, Rtskf

__all__ = ["Askf", "Otskf", "Rtskf"]

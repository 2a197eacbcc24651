"""A plant that is an FMU."""

from plants.fmu.plant import Fmu

__all__ = ["Fmu"]

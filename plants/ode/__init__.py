"""A plant given by its differential equation, in Python."""

from plants.ode.plant import Ode

__all__ = ["Ode"]

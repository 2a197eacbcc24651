"""Plants wired together."""

from plants.system.plant import System

__all__ = ["System"]

"""Recorded logs, replayed as a plant."""

from plants.recording.plant import Recording

__all__ = ["Recording"]

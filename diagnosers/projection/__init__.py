"""Residuals by projection, with and without a model."""

from diagnosers.projection.inverse import LeftInverse
from diagnosers.projection.modes import ModeProjection
from diagnosers.projection.parity import ParitySpace
from diagnosers.projection.sensor_actuator import Projection

__all__ = ["LeftInverse", "ModeProjection", "ParitySpace", "Projection"]

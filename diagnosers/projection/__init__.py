"""Residuals by projection, with and without a model."""

from diagnosers.projection.sensor_actuator import Projection

__all__ = ["Projection"]

"""Diagnosers that learn the healthy plant from data."""

from diagnosers.data_driven.predictor import Predictor

__all__ = ["Predictor"]

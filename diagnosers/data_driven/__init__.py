"""Diagnosers that learn the healthy plant from data."""

from diagnosers.data_driven.pca import DynamicPca, Pca
from diagnosers.data_driven.predictor import Predictor

__all__ = ["DynamicPca", "Pca", "Predictor"]

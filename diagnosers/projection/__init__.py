"""Residuals by projection, with and without a model."""

__all__: list[str] = []

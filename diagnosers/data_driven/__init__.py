"""Diagnosers that learn the healthy plant from data."""

__all__: list[str] = []

"""Filters that estimate the state and the fault together."""

__all__: list[str] = []

"""Observers, and banks of them."""

__all__: list[str] = []

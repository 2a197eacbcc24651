"""The systems of the papers."""

from plants.published.plant import Published

__all__ = ["Published"]

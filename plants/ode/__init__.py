"""A plant given by its differential equations."""

__all__: list[str] = []

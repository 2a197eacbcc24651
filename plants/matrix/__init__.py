"""Plants given by matrices."""

__all__: list[str] = []

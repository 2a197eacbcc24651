"""The systems of the papers."""

__all__: list[str] = []

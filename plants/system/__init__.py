"""Plants wired together."""

__all__: list[str] = []

"""A diagnoser that is itself an FMU."""

__all__: list[str] = []

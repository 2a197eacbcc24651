"""A plant that is an FMU."""

__all__: list[str] = []

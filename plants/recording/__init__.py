"""A recorded log as a plant."""

__all__: list[str] = []

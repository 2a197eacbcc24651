"""What drives the inputs of a plant."""

__all__: list[str] = []

"""Banks of filters, one for each mode of the plant."""

__all__: list[str] = []

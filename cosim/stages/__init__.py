"""Decision stages: from residuals to scores."""

__all__: list[str] = []

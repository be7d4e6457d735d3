"""Archives, out of core."""

__all__: list[str] = []

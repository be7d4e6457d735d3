"""The shape-preserving method."""

__all__: list[str] = []

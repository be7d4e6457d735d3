"""State of health."""

__all__: list[str] = []

"""Thermal curves."""

__all__: list[str] = []

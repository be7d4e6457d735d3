"""Packs of cells in series."""

__all__: list[str] = []

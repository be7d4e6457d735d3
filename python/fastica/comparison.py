"""Fits judged against LEAN."""

__all__: list[str] = []

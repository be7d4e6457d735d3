"""Incremental capacity analysis of battery cycling records."""

from fastica import kernels
from fastica._core import __version__
from fastica.errors import FasticaError, FasticaWarning, InputError, MissingExtraError

__all__ = [
    "FasticaError",
    "FasticaWarning",
    "InputError",
    "MissingExtraError",
    "__version__",
    "kernels",
]

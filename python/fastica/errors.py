"""The exceptions and the warning that fastica raises."""

__all__ = ["FasticaError", "FasticaWarning", "InputError", "MissingExtraError"]


class FasticaError(Exception):
    """Base of every error that fastica raises on purpose."""


class InputError(FasticaError, ValueError):
    """The data or a setting cannot be used. The message names the cause and the remedy."""


class MissingExtraError(FasticaError, ImportError):
    """An optional dependency is not installed. The message gives the pip command."""


class StorageError(FasticaError, OSError):
    """The disk or the object store fails, as when it is full or read-only."""


class FasticaWarning(UserWarning):
    """A result was returned, but something about it deserves a look."""

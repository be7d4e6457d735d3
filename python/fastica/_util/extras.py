"""Import of optional dependencies."""

import importlib
from types import ModuleType

from fastica.errors import MissingExtraError


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say in one line which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        message = f"{purpose} needs {package}: pip install 'fastica[{extra}]'"
        raise MissingExtraError(message) from error

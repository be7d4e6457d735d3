"""Import of optional dependencies."""

import importlib
from types import ModuleType

from fastica.errors import MissingExtraError


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or raise an error that names the extra to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        message = f'{purpose} needs {package}: pip install "fastica[{extra}]"'
        raise MissingExtraError(message) from error

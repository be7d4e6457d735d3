"""Old names of modules that have moved, so that old imports and pickles keep working."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_NAMES = {
    "fastica._spline": "fastica.kernels._spline",
    "fastica._svr": "fastica.kernels._svr",
    "fastica.archive.progress": "fastica._batch.progress",
    "fastica.health.user_tables": "fastica.read.small_tables",
    "fastica.read.draft": "fastica.read.working_table",
    "fastica.read.understand": "fastica.read.pipeline",
}


class MovedModules:
    """An import hook that imports the new module when an old name is asked for."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Handle the import of an old name, and leave all others to Python."""
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python create the placeholder that `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """Put the moved module in the placeholder's place."""
        sys.modules[module.__name__] = importlib.import_module(_NEW_NAMES[module.__name__])

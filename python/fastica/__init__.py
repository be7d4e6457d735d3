"""Incremental capacity analysis of battery cycling records."""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from fastica import kernels
from fastica._core import __version__
from fastica._util import fork as _fork  # noqa: F401 - it notes the process that imports it
from fastica._util.moved import MovedModules
from fastica.curves import DvCurve, IcCurve, dva, ica
from fastica.errors import FasticaError, FasticaWarning, InputError, MissingExtraError
from fastica.methods import (
    Difference,
    Lean,
    Method,
    Peaks,
    Polynomial,
    SavitzkyGolay,
    Sigmoids,
    Spline,
    Svr,
)
from fastica.shape import ShapePreserving

if TYPE_CHECKING:
    from fastica import expr, health, reference, simulate
    from fastica.analysis import Analysis, analyze
    from fastica.archive import Results, analyze_archive, open_results
    from fastica.comparison import Comparison, compare
    from fastica.counter import LeanCounter
    from fastica.packs import Pack
    from fastica.read import read, scan
    from fastica.signals import differentiate
    from fastica.thermal import ThermalCurve, dtv

__all__ = [
    "Analysis",
    "Comparison",
    "Difference",
    "DvCurve",
    "FasticaError",
    "FasticaWarning",
    "IcCurve",
    "InputError",
    "Lean",
    "LeanCounter",
    "Method",
    "MissingExtraError",
    "Pack",
    "Peaks",
    "Polynomial",
    "Results",
    "SavitzkyGolay",
    "ShapePreserving",
    "Sigmoids",
    "Spline",
    "Svr",
    "ThermalCurve",
    "__version__",
    "analyze",
    "analyze_archive",
    "compare",
    "differentiate",
    "dtv",
    "dva",
    "expr",
    "health",
    "ica",
    "kernels",
    "open_results",
    "read",
    "reference",
    "scan",
    "simulate",
]

# Loaded on first use, so that a program that wants one curve does not wait for the rest.
_LAZY_MODULES = ("compat", "expr", "health", "reference", "simulate")
_LAZY_NAMES = {
    "analysis": ("Analysis", "analyze"),
    "archive": ("Results", "analyze_archive", "open_results"),
    "comparison": ("Comparison", "compare"),
    "counter": ("LeanCounter",),
    "packs": ("Pack",),
    "read": ("read", "scan"),
    "signals": ("differentiate",),
    "thermal": ("ThermalCurve", "dtv"),
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name in _LAZY_MODULES:
            return importlib.import_module(f"{__name__}.{name}")
        for module, names in _LAZY_NAMES.items():
            if name in names:
                setattr(self, name, getattr(importlib.import_module(f"{__name__}.{module}"), name))
                return getattr(self, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `read` would otherwise hide the function of that name.
        if not (name == "read" and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return list(__all__)


sys.modules[__name__].__class__ = _Package
sys.meta_path.append(MovedModules())

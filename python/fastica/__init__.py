"""Incremental capacity analysis of battery cycling records."""

from fastica import health, kernels, simulate
from fastica._core import __version__
from fastica.analysis import Analysis, analyze
from fastica.archive import *  # noqa: F403
from fastica.comparison import *  # noqa: F403
from fastica.counter import LeanCounter
from fastica.signals import differentiate
from fastica.curves import DvCurve, IcCurve, dva, ica
from fastica.errors import FasticaError, FasticaWarning, InputError, MissingExtraError
from fastica.methods import *  # noqa: F403
from fastica.methods import Lean, Method
from fastica.packs import *  # noqa: F403
from fastica.read import read, scan
from fastica.shape import *  # noqa: F403
from fastica.thermal import *  # noqa: F403

__all__ = [
    "Analysis",
    "DvCurve",
    "FasticaError",
    "FasticaWarning",
    "IcCurve",
    "InputError",
    "Lean",
    "LeanCounter",
    "Method",
    "MissingExtraError",
    "__version__",
    "analyze",
    "differentiate",
    "dva",
    "health",
    "ica",
    "kernels",
    "read",
    "scan",
    "simulate",
]

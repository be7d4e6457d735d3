"""Which function draws which result, on which axes."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fastica.analysis import Analysis
from fastica.archive import Results
from fastica.comparison import Comparison
from fastica.curves import DvCurve, IcCurve
from fastica.errors import InputError
from fastica.health import DegradationModes, Predictions, Validation
from fastica.plot import _curves, _families, _health
from fastica.plot._axes import blamed_on
from fastica.plot._style import chosen
from fastica.thermal import ThermalCurve

_Painter = Callable[..., None]

# The painters of each result by ``kind``; the first is the default.
_OF_TABLES: dict[str, _Painter] = {
    "curves": _families.curves,
    "dtdv": _families.dtdv,
    "dtdt": _families.dtdt,
    "peaks": _families.tracks,
    "plateaus": _families.plateaus,
    "capacity": _families.capacity,
}
_PAINTERS: dict[type, dict[str, _Painter]] = {
    IcCurve: {"curve": _curves.incremental_capacity},
    DvCurve: {"curve": _curves.differential_voltage},
    ThermalCurve: {"dtdv": _curves.dtdv, "dtdt": _curves.dtdt},
    Comparison: {"curves": _curves.comparison},
    Analysis: _OF_TABLES,
    Results: _OF_TABLES,
    Predictions: {"life": _health.predictions},
    Validation: {"life": _health.validation, "parity": _health.parity, "errors": _health.errors},
    DegradationModes: {"life": _health.modes},
}


def draw(result: object, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """Check the options and draw. A call that fails leaves no empty figure behind."""
    kinds = next(kinds for cls, kinds in _PAINTERS.items() if isinstance(result, cls))
    paint = kinds[chosen("kind", options.pop("kind", next(iter(kinds))), kinds)]
    _check_options(paint, options)
    if isinstance(ax, Axes):
        paint(ax, result, **options)
        return ax
    if ax is not None:
        raise InputError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    # Imported on use: pyplot picks a backend, which a caller with axes of their own may not want.
    from matplotlib import pyplot

    figure, new = pyplot.subplots(figsize=(7.5, 4.6), layout="constrained")
    new.spines[["top", "right"]].set_visible(False)
    new.grid(color="0.92")
    new.set_axisbelow(True)
    try:
        paint(new, result, **options)
    except Exception:
        pyplot.close(figure)
        raise
    return new


def _check_options(paint: _Painter, options: dict[str, Any]) -> None:
    signature = inspect.getfullargspec(paint)
    for name, value in options.items():
        if name in signature.kwonlyargs:
            if signature.annotations[name] is bool and not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, got {value!r:.60}")
        elif signature.varkw and hasattr(Line2D, f"set_{name}"):
            with blamed_on(name):
                Line2D([], []).set(**{name: value})
        else:
            known = signature.kwonlyargs + ["those of a matplotlib line"] * bool(signature.varkw)
            raise InputError(f"this plot has no option {name!r}; it takes {', '.join(known)}")

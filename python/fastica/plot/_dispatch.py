"""Which function draws which result, on which axes."""

import importlib
import inspect
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fastica.errors import InputError
from fastica.plot._axes import Painter, naming_option
from fastica.plot._style import chosen

# The module whose ``PAINTERS`` draw the results of each part of the package. Only that module is
# imported, so that plotting one curve does not load archives and health models.
_PLOTS_OF = {
    "curves": "_curves",
    "thermal": "_curves",
    "comparison": "_curves",
    "analysis": "_families",
    "archive": "_families",
    "health": "_health",
}


def draw(result: object, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """Check the options and draw. A call that fails leaves no empty figure behind."""
    kinds = _painters(result)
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


def _painters(result: object) -> dict[str, Painter]:
    """Return the functions that draw a result, by ``kind``. The first is the default."""
    cls = next(cls for cls in type(result).__mro__ if cls.__module__.startswith("fastica."))
    plots = importlib.import_module(f"fastica.plot.{_PLOTS_OF[cls.__module__.split('.')[1]]}")
    return dict(plots.PAINTERS[cls])


def _check_options(paint: Painter, options: dict[str, Any]) -> None:
    signature = inspect.getfullargspec(paint)
    for name, value in options.items():
        if name in signature.kwonlyargs:
            if signature.annotations[name] is bool and not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, got {value!r:.60}")
        elif signature.varkw and hasattr(Line2D, f"set_{name}"):
            with naming_option(name):
                Line2D([], []).set(**{name: value})
        else:
            known = signature.kwonlyargs + ["those of a matplotlib line"] * bool(signature.varkw)
            raise InputError(f"this plot has no option {name!r}; it takes {', '.join(known)}")

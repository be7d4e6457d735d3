"""`draw`: find the chart for a result, check its options, and draw it.

A chart is a function ``chart(ax, result, *, option=...)``. To add one, write it in the module that
`_CHART_MODULES` names for the result, and list it under its ``kind`` in that module's ``CHARTS``.
"""

import importlib
import inspect
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fastica._util.arguments import one_of
from fastica.errors import InputError
from fastica.plot._axes import Chart, option_errors, style_axes

# The chart modules for the results of each part of the package. They are imported on use, so that
# plotting one curve does not load archives and health models.
_CHART_MODULES = {
    "curves": ["_one_curve"],
    "thermal": ["_one_curve"],
    "comparison": ["_one_curve"],
    "_batch": ["_many_curves", "_trends"],
    "health": ["_health", "_modes"],
}
_FIGURE_INCHES = (7.5, 4.6)


def draw(result: object, ax: Axes | None, options: dict[str, Any]) -> Axes:
    """Check the options and draw. A call that fails leaves no empty figure behind."""
    charts = charts_for(type(result))
    chart = charts[one_of("kind", options.pop("kind", next(iter(charts))), charts)]
    _check_options(chart, options)
    if isinstance(ax, Axes):
        chart(ax, result, **options)
        return ax
    if ax is not None:
        raise InputError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    # Imported on use: pyplot picks a backend, which a caller with axes of their own may not want.
    from matplotlib import pyplot

    figure, new = pyplot.subplots(figsize=_FIGURE_INCHES, layout="constrained")
    style_axes(new)
    try:
        chart(new, result, **options)
    except Exception:
        pyplot.close(figure)
        raise
    return new


def charts_for(result_type: type) -> dict[str, Chart]:
    """Return the charts of a result by ``kind``. The first is the default."""
    charts: dict[str, Chart] = {}
    for cls in result_type.__mro__:
        package = cls.__module__.removeprefix("fastica.").partition(".")[0]
        for module in _CHART_MODULES.get(package, []):
            charts |= importlib.import_module(f"fastica.plot.{module}").CHARTS.get(cls, {})
    return charts


def _check_options(chart: Chart, options: dict[str, Any]) -> None:
    signature = inspect.getfullargspec(chart)
    for name, value in options.items():
        if name in signature.kwonlyargs:
            if signature.annotations[name] is bool and not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, got {value!r:.60}")
        elif signature.varkw and hasattr(Line2D, f"set_{name}"):
            with option_errors(name):
                Line2D([], []).set(**{name: value})
        else:
            of_lines = ["the options of a matplotlib line"] if signature.varkw else []
            known = ", ".join(signature.kwonlyargs + of_lines)
            raise InputError(f"this plot has no option {name!r}; it takes {known}")

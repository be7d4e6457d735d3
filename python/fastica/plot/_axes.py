"""Helpers for axes and legends that many charts use."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from fastica.curves import DvCurve
from fastica.errors import InputError
from fastica.plot._style import LABELS, plain_text

# dV/dQ rises without limit at both ends, so the y axis is scaled to this part of the capacity.
_DVDQ_SCALED_RANGE = (0.1, 0.9)

# Draws a result on axes. Its keyword arguments are the options of `plot`.
Chart = Callable[..., None]


@contextmanager
def option_errors(option: str) -> Iterator[None]:
    """Turn an error from matplotlib into an `InputError` that names the option."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f"matplotlib cannot use this {option}: {error!s:.200}") from None


def style_axes(ax: Axes) -> None:
    """Give new axes a light grid, and no frame at the top and the right."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)


def label_cycle_axes(ax: Axes, label: str) -> None:
    """Label the axes of a chart that has the cycle number on its x axis."""
    ax.set(xlabel=LABELS["cycle"], ylabel=label)
    ax.xaxis.set_major_locator(cycle_ticks())
    # An offset in the corner would make 4.7393 Ah read as 0.0003 Ah.
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)


def cycle_ticks() -> MaxNLocator:
    """Return ticks at whole numbers, even for a single cycle."""
    return MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def dvdq_top(curve: DvCurve) -> float:
    """Return the top of a y axis that shows the middle of a dV/dQ curve well."""
    middle = np.linspace(*_DVDQ_SCALED_RANGE, 200) * curve.capacity[-1]
    return 1.3 * float(np.interp(middle, curve.capacity, curve.dvdq).max())


def legend(ax: Axes, entries: Mapping[str, Artist], **options: Any) -> None:
    """Add a legend. Its labels may be cell names, so they are shown as plain text."""
    box = ax.legend(
        list(entries.values()), ["name"] * len(entries), fontsize="small", frameon=False, **options
    )
    # Set afterwards, since matplotlib may leave out a name that starts with an underscore.
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set_text(plain_text(name))


def legend_entry(**style: Any) -> Artist:
    """Return an empty line that explains a style in a legend."""
    return Line2D([], [], **style)

"""What every result shares: its ``plot`` method, and how a notebook shows it."""

from typing import TYPE_CHECKING, Any

import polars as pl

from fastica._util.extras import require
from fastica._util.html import table, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Keeps a result's summary within one screen of a notebook.
_MAX_ROWS_SHOWN = 12


class Plottable:
    """A result that `fastica.plot` can draw."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw this result on ``ax``, or on a new figure, and return the axes.

        Needs matplotlib: ``pip install "fastica[plot]"``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new pyplot figure is opened.
        **options
            ``kind`` selects the chart. `fastica.plot` lists the options for each result.
        """
        require("matplotlib", extra="plot", purpose="plot()")
        # Imported on use: plots are built on the results, and matplotlib is slow to load.
        from fastica.plot._dispatch import draw

        return draw(self, ax, options)

    def _repr_html_(self, **options: Any) -> str:
        # A result that is a data frame shows as one.
        if inherited := getattr(super(), "_repr_html_", None):
            return str(inherited(**options))
        parts = [f"<p><code>{text(repr(self).splitlines()[0])}</code></p>"]
        for frame in self._summary_tables():
            if len(frame):
                parts.append(table(frame.columns, frame.head(_MAX_ROWS_SHOWN).iter_rows()))
            if len(frame) > _MAX_ROWS_SHOWN:
                parts.append(f"<p>… and {len(frame) - _MAX_ROWS_SHOWN:,} more</p>")
        return "\n".join(parts)

    def _summary_tables(self) -> list[pl.DataFrame]:
        """Return the tables that a notebook shows below the result's first line."""
        return []

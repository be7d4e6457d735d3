"""What every result shares: its ``plot`` method, and its look in a notebook."""

from typing import TYPE_CHECKING, Any

from fastica._extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plottable:
    """A result that `fastica.plot` can draw."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw this result on ``ax``, or on a new figure, and return the axes.

        Needs the ``plot`` extra. `fastica.plot` lists the options for each kind of result.
        """
        require("matplotlib", extra="plot", purpose="plot()")
        # Imported on use: plots are built on the results, and matplotlib is slow to load.
        from fastica.plot._dispatch import draw

        return draw(self, ax, options)

    def _repr_html_(self, **options: Any) -> str:
        # A result that is a data frame shows as one.
        if inherited := getattr(super(), "_repr_html_", None):
            return str(inherited(**options))
        from fastica.plot._notebook import summary

        return summary(self)

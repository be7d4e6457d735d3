"""Plots of results."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(result: object, ax: "Axes | None", **options: Any) -> "Axes":
    """Draw a result."""
    raise NotImplementedError

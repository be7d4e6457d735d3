"""Small steps that many plots take."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fastica.errors import InputError
from fastica.plot._style import LABELS, literal


@contextmanager
def blamed_on(option: str) -> Iterator[None]:
    """Name the option whose value matplotlib refuses."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise InputError(f"matplotlib cannot use this {option}: {error!s:.200}") from None


def over_cycles(ax: Axes, label: str) -> None:
    """Label axes that show something against the cycle."""
    ax.set(xlabel=LABELS["cycle"], ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def legend(ax: Axes, entries: Mapping[str, Artist], **options: Any) -> None:
    """Add a legend of names, which may be a user's."""
    box = ax.legend(
        list(entries.values()), ["name"] * len(entries), fontsize="small", frameon=False, **options
    )
    # Set afterwards, since matplotlib may leave out a name that starts with an underscore.
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set_text(literal(name))


def key(**style: Any) -> Artist:
    """Return an empty line that explains a style in a legend."""
    return Line2D([], [], **style)

"""What the commands print: results to stdout, progress and warnings to stderr."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from itertools import islice

import polars as pl
from rich import box, progress
from rich.console import Console
from rich.table import Table

# How many of a long list of files, cells or problems are named.
FEW = 5


class Exit(IntEnum):
    """The exit codes."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    SOME_UNREADABLE = 3
    INTERRUPTED = 130


def _console(*, stderr: bool = False) -> Console:
    # Names come from users' files, so nothing in them may be read as markup.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def printable(text: str) -> str:
    """Escape the bytes of a name that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def say(text: str = "") -> None:
    """Print a line of the result."""
    _console().print(printable(text), soft_wrap=True)


def complain(text: str) -> None:
    """Print a warning or an error."""
    _console(stderr=True).print(printable(text), soft_wrap=True)


def warn_of_unreadable(messages: Iterable[str], count: int) -> None:
    """Say what is wrong with the first few of ``count`` files that could not be read."""
    for message in islice(messages, FEW):
        complain(f"warning: {message}")
    if count > FEW:
        complain(f"warning: {counted(count - FEW, 'more file')} cannot be read")


def counted(count: int, noun: str) -> str:
    """Spell a count with its noun, as in "1 file" and "1,024 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def show(frame: pl.DataFrame, *, most: int | None = None) -> None:
    """Print a table, or its first rows and how many more there are."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, dtype in frame.schema.items():
        table.add_column(name, justify="right" if dtype.is_numeric() else "left", overflow="fold")
    for row in frame.slice(0, most).iter_rows():
        table.add_row(*(_text(value) for value in row))
    console = _console()
    if not console.is_terminal:
        console.width = 1000
    console.print(table)
    if most is not None and len(frame) > most:
        say(f"... and {len(frame) - most:,} more")


def _text(value: object) -> str:
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float, str], None]]:
    """Show a bar with the time left on a terminal; yields ``update(done, total, detail)``."""
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        progress.TimeRemainingColumn(),
    )
    console = _console(stderr=True)
    with progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None, detail="")
        yield lambda done, total, detail: bar.update(
            task, completed=done, total=total, detail=detail
        )

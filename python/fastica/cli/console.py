"""What the commands print: results to stdout, progress and warnings to stderr."""

import errno
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from itertools import islice
from typing import TextIO

import polars as pl
from rich import box, progress
from rich.console import Console
from rich.table import Table

# From a long list of files, cells or problems, only this many are printed.
FEW = 5
# More rows than this are of no use on a terminal; --out writes them all.
MAX_ROWS = 100
# A name from a file could otherwise move the cursor, or clear the screen.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
# A table that goes to a pipe or a file is not wrapped.
_PIPE_WIDTH = 1000


class Exit(IntEnum):
    """The exit codes."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    SOME_UNREADABLE = 3


def _console(*, stderr: bool = False) -> Console:
    # Names come from users' files, so nothing in them may be read as markup.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def _escape_controls(text: str) -> str:
    return _CONTROL_CHARACTER.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _write(line: str, stream: TextIO | None) -> None:
    """Write a line. If the pipe is closed, as by ``head``, the command still continues."""
    if stream is None:
        return
    try:
        print(line, file=stream, flush=True)
    except OSError as error:
        # What is left in the buffer would fail again as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        is_closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
        if not (isinstance(error, BrokenPipeError) or is_closed_on_windows):
            raise


def say(text: str = "") -> None:
    """Print a line of the result."""
    _write(_escape_controls(text), sys.stdout)


def complain(text: str) -> None:
    """Print a warning or an error."""
    _write(_escape_controls(text), sys.stderr)


def warn_of_unreadable(messages: Iterable[str], count: int) -> None:
    """Print the errors of the first few of ``count`` files that could not be read."""
    for message in islice(messages, FEW):
        complain(f"warning: {message}")
    if count > FEW:
        complain(f"warning: {counted(count - FEW, 'more file')} cannot be read")


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1 file" and "1,024 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def show(frame: pl.DataFrame, *, most: int | None = None) -> None:
    """Print a table, or its first rows and how many more there are."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, dtype in frame.schema.items():
        table.add_column(name, justify="right" if dtype.is_numeric() else "left", overflow="fold")
    for row in frame.slice(0, most).iter_rows():
        table.add_row(*(_format_value(value) for value in row))
    console = _console()
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    with console.capture() as drawn:
        console.print(table)
    _write(drawn.get().removesuffix("\n"), sys.stdout)
    if most is not None and len(frame) > most:
        say(f"... and {len(frame) - most:,} more")


def _format_value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    return "" if value is None else _escape_controls(str(value))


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

"""The list of commands, each defined in its own module, and the reporting of their errors."""

import io
import os
import sys
import warnings
from typing import Annotated

import polars as pl
import typer

from fastica import __version__
from fastica.cli import (
    analyze,
    bench,
    capacity,
    demo,
    export,
    inspect,
    modes,
    plot,
    report,
    simulate,
    soh,
)
from fastica.cli._help import use_sections
from fastica.cli.console import Exit, complain, say
from fastica.errors import FasticaError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    # Plain help, because the boxes of the rich one cut long flags off at 80 columns.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS = demo, analyze, inspect, plot, report, export, soh, capacity, modes, simulate, bench
for _module in _COMMANDS:
    app.add_typer(_module.app)
use_sections(app)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"fastica {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Incremental capacity (dQ/dV) curves, peaks and state of health from battery records."""


def run() -> Exit:
    """Run a command. An error that the user can act on is one line, not a traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # the terminal's encoding may lack a letter
            stream.reconfigure(errors="backslashreplace")
    for argument in sys.argv[1:]:
        if argument.encode(errors="replace").decode() != argument and not os.path.lexists(argument):
            complain(f"error: {argument} is not valid UTF-8, and no file has this name")
            return Exit.USAGE
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            app(prog_name="fastica")
    except (FasticaError, OSError) as error:
        cause = str(error)
    except pl.exceptions.PolarsError as error:
        # The tables of a result folder are scanned lazily, so damage shows wherever one is used.
        first_line = str(error).partition("\n")[0]
        cause = f"a table cannot be read or written; a file may be damaged ({first_line})"
    except MemoryError:
        cause = "there is not enough memory; select fewer files, cells or cycles"
    else:
        return Exit.DONE
    complain(f"error: {cause}")
    return Exit.FAILED

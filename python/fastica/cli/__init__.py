"""The ``fastica`` command. Each module adds its own commands."""

import sys
import warnings
from typing import Annotated

import typer

from fastica import __version__
from fastica.cli import analyze, bench, demo, export, inspect, report, simulate, soh
from fastica.cli.console import Exit, complain
from fastica.errors import FasticaError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _module in (demo, analyze, inspect, report, export, soh, simulate, bench):
    app.add_typer(_module.app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fastica {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Incremental capacity (dQ/dV) curves, peaks and state of health from battery records."""


def main() -> None:
    """Run the command line. An error that the user can act on is one line, not a traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            app(prog_name="fastica")
    except (FasticaError, OSError) as error:
        complain(f"error: {error}")
        sys.exit(Exit.FAILED)

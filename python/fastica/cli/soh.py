"""``fastica soh``."""

import typer

app = typer.Typer()

"""``fastica analyze``."""

import typer

app = typer.Typer()

"""``fastica report``."""

import typer

app = typer.Typer()

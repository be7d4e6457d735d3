"""``fastica simulate``."""

from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from fastica._util.files import atomic_write
from fastica.cli.console import counted, progress_bar, say
from fastica.cli.options import wrong_usage
from fastica.errors import InputError
from fastica.simulate import fleet

app = typer.Typer()


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")] = Path(
        "fastica-fleet"
    ),
    cells: Annotated[
        int, typer.Option(metavar="N", min=1, max=1_000_000, help="The number of cells.")
    ] = 4,
    cycles: Annotated[
        int, typer.Option(metavar="N", min=1, help="The number of cycles of each cell.")
    ] = 50,
    samples: Annotated[
        int, typer.Option(metavar="N", min=10, help="The number of rows in each cycle.")
    ] = 1000,
    chemistry: Annotated[str, typer.Option(metavar="nmc|lfp", help="The type of cell.")] = "nmc",
    resolution: Annotated[
        float, typer.Option(metavar="VOLTS", help="The voltage resolution in V.")
    ] = 0.001,
    noise: Annotated[
        float,
        typer.Option(metavar="VOLTS", help="The standard deviation of the voltage noise in V."),
    ] = 0.0003,
    discharge: Annotated[bool, typer.Option(help="Include the discharges.")] = True,
    seed: Annotated[
        int, typer.Option(metavar="N", min=0, help="The seed of the random numbers.")
    ] = 0,
) -> None:
    """Simulate an ageing fleet. Write a Parquet file for each cell, and the true capacities."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder; choose another with --out")
    truths = []
    with progress_bar("Simulating") as update:
        for index in range(cells):
            with wrong_usage():
                one = fleet(
                    1,
                    cycles,
                    chemistry=chemistry,
                    samples=samples,
                    resolution_v=resolution,
                    noise_v=noise,
                    discharge=discharge,
                    seed=seed,
                    first_cell=index,
                )
            with atomic_write(out / f"{one.truth['cell'][0]}.parquet") as file:
                one.records.write_parquet(file)
            truths.append(one.truth)
            update(index + 1, cells, counted(index + 1, "cell"))
    # A listing of inputs skips names that start with an underscore, so the folder can be analysed.
    with atomic_write(truth := out / "_truth.csv") as file:
        pl.concat(truths).write_csv(file)
    size = f"{counted(cells, 'cell')} of {counted(cycles, 'cycle')}"
    say(f"Wrote {size} to {out}; the true capacities are in {truth}")

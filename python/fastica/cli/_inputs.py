"""The input of ``plot``, ``export`` and ``report``: a result folder, or records to analyse now."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer

from fastica._util.files import atomic_write
from fastica._util.urls import is_in_object_store
from fastica.archive import Results, analyze_archive
from fastica.archive.folder import RUN
from fastica.archive.results import open_verified
from fastica.archive.runfile import read_run
from fastica.archive.store import storage_errors, store_at
from fastica.cli.console import FEW, Exit, complain, counted, progress_bar, say, warn_of_unreadable
from fastica.errors import FasticaError
from fastica.read import _listing
from fastica.read._folders import Folder

# Below this capacity in Ah, as for a coin cell, numbers are easier to read in mAh.
_MAX_COIN_CELL_AH = 0.1
# Notes from the reader that change every specific value, so the user must see them.
_SIZE_NOTES = {"active_mass": "--mass", "electrode_area": "--area"}
_CYCLE_RANGE = re.compile(r"\s*(-?\d{1,18})\s*(?:-\s*(-?\d{1,18})\s*)?")

TableOutput = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write every column, as CSV or Parquet.")
]
Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="A cycler's exports, or one result folder."),
]
CycleRanges = Annotated[
    list[str] | None,
    typer.Option("--cycle", metavar="LIST", help="Only these cycles, such as 1-5,100."),
]
UnitName = Annotated[
    str | None,
    typer.Option(
        "--capacity-unit",
        metavar="UNIT",
        help="Ah, mAh, mAh/g or mAh/cm2. Default: per mass or area if that is known.",
        rich_help_panel="Specific units",
    ),
]


def is_result_folder(inputs: list[str]) -> bool:
    """Return whether the inputs are one result folder, and not records."""
    if len(inputs) > 1:
        return False
    if is_in_object_store(inputs[0]):
        with storage_errors():
            return read_run(store_at(inputs[0], None)) is not None
    has_run = Path(inputs[0], RUN).is_file()
    return has_run and _listing.is_result_folder(Folder(inputs[0], None).listed())


def name_of(inputs: list[str]) -> str:
    """Return a name for files that are made from these records."""
    path = Path(inputs[0]).absolute()
    if len(inputs) > 1 or re.search(r"[*?]", path.name):
        return "fastica"
    if path.is_dir():
        return path.resolve().name or "fastica"
    if path.suffix.lower() in (".gz", ".bz2", ".xz", ".zst"):
        path = path.with_suffix("")
    return path.stem


def default_output(inputs: list[str], name: str) -> Path:
    """Return where to write: into a local result folder, or else into the current folder."""
    if is_result_folder(inputs) and not is_in_object_store(inputs[0]):
        return Path(inputs[0], name)
    return Path(f"{name_of(inputs)}_{name}")


def check_extension(out: Path, content: str, *extensions: str) -> None:
    """Refuse a file name whose extension promises other content. No extension is accepted."""
    if out.suffix and out.suffix.lower() not in extensions:
        raise typer.BadParameter(
            f"the output is {content}, so --out must end in {' or '.join(extensions)}, got {out}"
        )


def check_not_an_input(out: Path, *inputs: Path | str | None) -> None:
    """Refuse an ``--out`` that is one of the inputs."""
    if os.path.realpath(out) in map(os.path.realpath, filter(None, inputs)):
        raise typer.BadParameter(f"--out would overwrite the input {out}; give another name")


def check_table_output(out: Path | None, *inputs: str | None) -> None:
    """Refuse an ``--out`` that is not a table, or that is one of the inputs."""
    if out is not None:
        check_extension(out, "a table", ".csv", ".parquet")
        check_not_an_input(out, *inputs)


def check_figure_output(out: Path) -> None:
    """Refuse a file name that is not that of a figure."""
    check_extension(out, "a figure", ".png", ".svg", ".pdf")


def save_table(table: pl.DataFrame, out: Path) -> None:
    """Write a table as Parquet or CSV, by the extension of ``out``."""
    is_parquet = out.suffix.lower() in (".parquet", ".pq")
    with atomic_write(out) as file:
        (table.write_parquet if is_parquet else table.write_csv)(file)


def write_table(table: pl.DataFrame, out: Path | None) -> None:
    """Save a table if ``out`` is given, and say so."""
    if out is not None:
        save_table(table, out)
        say(f"Wrote the table to {out}")


def write_figure(figure: Any, out: Path) -> None:
    """Save a figure in the format of its extension, and say so."""
    with atomic_write(out) as file:
        figure.savefig(file, format=out.suffix[1:].lower() or "png")
    say(f"Wrote the figure to {out}")


@contextmanager
def opened(inputs: list[str], analysis: dict[str, Any], sizes: dict[str, Any]) -> Iterator[Results]:
    """Yield the results of the inputs. Records are analysed into a temporary folder."""

    def with_sizes(results: Results) -> Results:
        if sizes:
            return results.normalize(**sizes)
        notes = results.problems.filter(pl.col("kind").is_in(list(_SIZE_NOTES))).head(FEW)
        for file, kind, message in notes.select("file", "kind", "message").collect().iter_rows():
            complain(f"note: {file}: {message}; to use another, give {_SIZE_NOTES[kind]}")
        return results

    if is_result_folder(inputs):
        if analysis:
            raise typer.BadParameter(
                f"{inputs[0]} is already analysed, so options for reading and analysis have no "
                "effect; give the records as the input, or leave these options out"
            )
        yield with_sizes(open_verified(inputs[0]))
        return
    with tempfile.TemporaryDirectory(prefix="fastica-") as folder:
        with progress_bar("Analysing") as update:
            results = analyze_archive(
                inputs, folder, progress=lambda done, _: update(done, 1, ""), **analysis
            )
        _warn_of_problems(results)
        yield with_sizes(results)
    if results.run["counts"]["unreadable_files"]:
        raise typer.Exit(Exit.SOME_UNREADABLE)


def cycle_filter(texts: list[str] | None) -> pl.Expr:
    """Return whether a row's cycle is in lists such as ``1-5,100``."""
    ranges = []
    for text in ",".join(texts).split(",") if texts else []:
        found = _CYCLE_RANGE.fullmatch(text)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise typer.BadParameter(
                f"--cycle takes numbers and ascending ranges, such as 1-5,100; got {text!r}"
            )
        ranges.append(pl.col("cycle").is_between(int(found[1]), int(found[2] or found[1])))
    return pl.any_horizontal(ranges) if ranges else pl.lit(True)


def default_unit(results: Results, cells: list[str]) -> str:
    """Return a specific unit if all ``cells`` have it, and else Ah or mAh by their capacity."""
    if (unit := results._sizes.unit_for(cells)).is_specific:
        return unit.name
    capacity = results.segments.filter(pl.col("cell").is_in(cells)).select("capacity_ah").max()
    return "mAh" if (capacity.collect().item() or 0) < _MAX_COIN_CELL_AH else "Ah"


def require_curves(results: Results) -> None:
    """Fail with the first cause if an analysis gave no curve."""
    if not results.run["counts"]["segments"]:
        skipped = results.problems.filter(pl.col("cell").is_not_null()).head(1).collect()
        cause = skipped["message"][0] if len(skipped) else "no current flows in the records"
        raise FasticaError(f"no charge or discharge could be analysed: {cause}")


def _warn_of_problems(results: Results) -> None:
    """Say what the user would otherwise read in the tables, and fail if there is no curve."""
    counts = results.run["counts"]
    unreadable = results.problems.filter(kind="unreadable").head(FEW).collect()
    warn_of_unreadable(unreadable["message"], counts["unreadable_files"])
    require_curves(results)
    if doubtful := results.segments.filter(status="doubtful").select(pl.len()).collect().item():
        complain(
            f"warning: {doubtful:,} of {counted(counts['segments'], 'curve')} may be wrong; "
            "fastica inspect shows why"
        )

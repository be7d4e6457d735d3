"""``fastica export``."""

from collections.abc import Callable, Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import polars as pl
import typer

from fastica.archive import Results
from fastica.archive.results import open_verified
from fastica.cli.console import complain, counted, say
from fastica.errors import InputError
from fastica.read import Input

app = typer.Typer()

_SPREADSHEET_ROWS = 1_048_575
_CURVES_AT_ONCE = 1024
# A spreadsheet runs text that starts so as a formula, unless an apostrophe comes first.
_FORMULA = r"^(\s*[-=+@＝＋－＠]|[\t\r])"  # noqa: RUF001 - the wide signs count too
_BYTE_ORDER_MARK = "\ufeff".encode()


class Format(StrEnum):
    """What the tables can be written as."""

    CSV = "csv"


@app.command()
def export(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A result folder.")],
    format: Annotated[Format, typer.Option(help="The kind of file.")] = Format.CSV,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; DIR/export by default.")
    ] = None,
    cell: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this cell; may be repeated.")
    ] = None,
    cycle: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=-(2**63), max=2**63 - 1, help="Only this cycle; likewise."),
    ] = None,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="Write 3,7 for 3.7, with semicolons between.")
    ] = False,
) -> None:
    """Write the results as long tables for Excel and Origin."""
    results = open_verified(folder)
    if out is None:
        if Input(results.path).is_url:
            raise typer.BadParameter("results in an object store need a local folder, with --out")
        out = Path(folder).expanduser() / "export"
    wanted = pl.lit(True)
    for name, values in {"cell": cell, "cycle": cycle}.items():
        wanted &= pl.col(name).is_in(values) if values else True
    if (cell or cycle) and results.segments.filter(wanted).head(1).collect().is_empty():
        raise InputError("no segment has that cell and cycle; export all to see which there are")

    tables = _tables(results, wanted)
    paths = {name: out / f"{name}.{format}" for name in tables}
    for path in paths.values():
        _refuse_to_replace(path)
    out.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        lengthen = _by_voltage if name == "curves" else pl.DataFrame.clone
        rows = _write(table, lengthen, paths[name], decimal_comma)
        say(f"{paths[name]}: {counted(rows, 'row')}")
        if rows > _SPREADSHEET_ROWS:
            complain(f"warning: {paths[name]} is too long for Excel; choose with --cell or --cycle")


def _tables(results: Results, wanted: pl.Expr) -> dict[str, pl.LazyFrame]:
    keys = results.segments.select("segment", "cell", "cycle", "direction")
    tables = {
        "segments": results.segments,
        "curves": pl.concat([keys, results.curves.drop("segment")], how="horizontal"),
        "peaks": results.peaks,
        "problems": results.problems,
    }
    if results.method.name == "sigmoids":
        tables["plateaus"] = results.plateaus()
    # The problems of whole files have no cell, and bear on any.
    return {name: table.filter(wanted | pl.col("cell").is_null()) for name, table in tables.items()}


def _by_voltage(curves: pl.DataFrame) -> pl.DataFrame:
    """Give each bucket of each curve a row."""
    lists = [name for name, dtype in curves.schema.items() if dtype == pl.List]
    rows = curves.with_columns(bucket=pl.int_ranges(pl.col("dqdv").list.len()))
    voltage = (pl.col("start_v") + pl.col("bucket") * pl.col("step_v")).round(12)
    return rows.explode("bucket", *lists).select(
        "segment", "cell", "cycle", "direction", voltage.alias("voltage_v"), *lists
    )


def _refuse_to_replace(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            start = file.read(16).removeprefix(_BYTE_ORDER_MARK)
        if not start.startswith((b"segment,cell", b"segment;cell")):
            raise InputError(f"{path} is not from an export; choose another folder with --out")


def _write(
    table: pl.LazyFrame,
    lengthen: Callable[[pl.DataFrame], pl.DataFrame],
    path: Path,
    decimal_comma: bool,
) -> int:
    """Write a table a batch at a time, whole or not at all, and return its rows."""
    text = pl.col(pl.String)
    # Without the mark Excel garbles other alphabets, and with it some scripts trip.
    is_foreign = pl.any_horizontal(text.str.contains(r"[^\x00-\x7f]")).any()
    needs_mark = table.select(is_foreign).collect(engine="streaming").item()
    guarded = table.with_columns(text.str.replace(_FORMULA, "'${1}"))
    batches: Iterable[pl.DataFrame] = guarded.collect_batches(chunk_size=_CURVES_AT_ONCE)
    draft, rows = path.with_name(f".{path.name}.tmp"), 0
    separator = ";" if decimal_comma else ","
    try:
        with draft.open("wb", buffering=0) as file:
            header = lengthen(guarded.clear().collect())
            header.write_csv(file, separator=separator, include_bom=needs_mark)
            for batch in map(lengthen, batches):
                batch.write_csv(
                    file, separator=separator, decimal_comma=decimal_comma, include_header=False
                )
                rows += len(batch)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return rows

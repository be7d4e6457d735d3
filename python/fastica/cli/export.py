"""``fastica export``."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated, BinaryIO, NamedTuple

import polars as pl
import typer

from fastica._batch.queries import among
from fastica._batch.remote import is_in_object_store
from fastica._util.files import atomic_write
from fastica._util.lists import explode
from fastica._util.streaming import batches_of
from fastica.archive import Results
from fastica.archive.results import open_verified
from fastica.cli.console import complain, counted, say
from fastica.errors import InputError

app = typer.Typer()

# Excel's limit, without the header row.
_SPREADSHEET_ROWS = 1_048_575
# One row of curves becomes hundreds of rows, so batches are small.
_ROWS_AT_ONCE = 1024
# A spreadsheet runs text that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = r"^(\s*[-=+@＝＋－＠]|[\t\r])"  # noqa: RUF001 - the wide signs count too
_AS_TEXT = pl.col(pl.String).str.replace(_FORMULA, "'${1}")
_BYTE_ORDER_MARK = "\ufeff".encode()


class Format(StrEnum):
    """What the tables can be written as."""

    CSV = "csv"


class _Table(NamedTuple):
    """Rows in ``batches``, of which there is at least one; and a table with all their ``texts``."""

    batches: Iterable[pl.DataFrame]
    texts: pl.LazyFrame


@app.command()
def export(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A result folder.")],
    format: Annotated[Format, typer.Option(help="The kind of file.")] = Format.CSV,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; DIR/export by default.")
    ] = None,
    cell: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Export only this cell. May be repeated."),
    ] = None,
    cycle: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N",
            min=-(2**63),
            max=2**63 - 1,
            help="Export only this cycle. May be repeated.",
        ),
    ] = None,
    decimal_comma: Annotated[
        bool,
        typer.Option(
            "--decimal-comma", help="Write 3,7 for 3.7, and separate columns by semicolons."
        ),
    ] = False,
) -> None:
    """Write the results as long tables for Excel and Origin."""
    if out is None and is_in_object_store(folder):
        raise typer.BadParameter(
            "the results are in an object store; give a local folder with --out"
        )
    results = open_verified(folder)
    out = out or Path(results.path, "export")
    paths = {
        out / f"{name}.{format}": table for name, table in _tables(results, cell, cycle).items()
    }
    for path in paths:
        _refuse_to_replace(path)
    # All files appear at the end, so that an interruption leaves no mix of two exports.
    with ExitStack() as files:
        lengths = {
            path: _write(table, files.enter_context(atomic_write(path)), decimal_comma)
            for path, table in paths.items()
        }
    for path, rows in lengths.items():
        say(f"{path}: {counted(rows, 'row')}")
        if rows > _SPREADSHEET_ROWS:
            complain(
                f"warning: {path} has too many rows for Excel; select fewer with --cell or --cycle"
            )


def _tables(
    results: Results, cells: list[str] | None, cycles: list[int] | None
) -> dict[str, _Table]:
    wanted = pl.lit(True)
    for name, values in {"cell": cells, "cycle": cycles}.items():
        if values:
            # A problem with no cell or no cycle applies to all of them.
            wanted &= pl.col(name).is_in(values) | pl.col(name).is_null()
    chosen = results.segments.filter(wanted).select("segment", "cell", "cycle", "direction")
    keys = chosen.with_columns(_AS_TEXT).collect()
    curves = results.curves
    if cells or cycles:
        if keys.is_empty():
            raise InputError(
                "no segment has that cell and cycle; the segments table lists what there is"
            )
        curves = curves.filter(among(keys["segment"]))

    def plain(table: pl.LazyFrame) -> _Table:
        rows = table.filter(wanted)
        return _Table(_batches(rows.with_columns(_AS_TEXT)), rows)

    tables = {
        "segments": plain(results.segments),
        "curves": _Table((_by_voltage(batch, keys) for batch in _batches(curves)), keys.lazy()),
        "peaks": plain(results.peaks),
        "problems": plain(results.problems),
    }
    if results.method.name == "sigmoids":
        tables["plateaus"] = plain(results.plateaus())
    return tables


def _batches(table: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    yield table.clear().collect()
    yield from batches_of(table, _ROWS_AT_ONCE)


def _by_voltage(curves: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """Give each bucket of each curve a row, which starts with its segment's ``keys``."""
    lists = [name for name, dtype in curves.schema.items() if dtype == pl.List]
    own_keys = keys[keys["segment"].search_sorted(curves["segment"])]
    rows = curves.with_columns(*own_keys, bucket=pl.int_ranges(pl.col("dqdv").list.len()))
    voltage = (pl.col("start_v") + pl.col("bucket") * pl.col("step_v")).round(12)
    return explode(rows, "bucket", *lists).select(*keys.columns, voltage.alias("voltage_v"), *lists)


def _refuse_to_replace(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            start = file.read(16).removeprefix(_BYTE_ORDER_MARK)
        if not start.startswith((b"segment,cell", b"segment;cell")):
            raise InputError(f"{path} is not from an export; choose another folder with --out")


def _write(table: _Table, file: BinaryIO, decimal_comma: bool) -> int:
    """Write a table as CSV, and count its rows."""
    # Without the mark Excel garbles other alphabets, and with it some scripts trip.
    is_foreign = pl.any_horizontal(pl.col(pl.String).str.contains(r"[^\x00-\x7f]")).any()
    needs_mark = bool(table.texts.select(is_foreign).collect(engine="streaming").item())
    rows = 0
    for place, batch in enumerate(table.batches):
        batch.write_csv(
            file,
            separator=";" if decimal_comma else ",",
            decimal_comma=decimal_comma,
            include_header=place == 0,
            include_bom=place == 0 and needs_mark,
        )
        rows += len(batch)
    return rows

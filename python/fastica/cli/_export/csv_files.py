"""The export as csv files in one folder."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import polars as pl

from fastica._batch.queries import KEYS, among
from fastica._util.files import atomic_writes
from fastica._util.lists import explode
from fastica._util.streaming import batches_of
from fastica._util.units import CapacityUnit
from fastica.cli._export.tables import Selection
from fastica.errors import InputError

# One row of curves becomes hundreds of rows, so batches are small.
_ROWS_AT_ONCE = 1024
# A spreadsheet runs text that starts like this as a formula, unless an apostrophe comes first.
_FORMULA = r"^(\s*[-=+@＝＋－＠]|[\t\r])"  # noqa: RUF001 - the wide signs count too
_AS_TEXT = pl.col(pl.String).str.replace(_FORMULA, "'${1}")
# How the files of an export start. Any other file is the user's, and is not replaced.
_OWN_HEADER = re.compile(
    r"\ufeff?(segment.cell|cell.cycle.charge_ah|(Voltage|Capacity) \(\S+\)[,;].*[Cc]ycle -?\d)"
)


class _Table(NamedTuple):
    """Rows in ``batches``, of which there is at least one; and a table with all their ``texts``."""

    batches: Iterable[pl.DataFrame]
    texts: pl.LazyFrame


def write_csv_files(
    selection: Selection, folder: Path, wide_unit: CapacityUnit | None, decimal_comma: bool
) -> dict[Path, int]:
    """Write each table to a file, and return the files' row counts.

    The curves are long, or else have a column for each cycle in ``wide_unit``.
    """
    tables = {folder / f"{name}.csv": table for name, table in _tables(selection, wide_unit)}
    for path in filter(Path.exists, tables):
        with path.open(encoding="utf-8", errors="replace") as file:
            if not _OWN_HEADER.match(file.readline(4096)):
                raise InputError(f"{path} is not from an export; choose another folder with --out")
    with atomic_writes(folder, [path.name for path in tables]) as files:
        return {
            path: _write(table, files[path.name], decimal_comma) for path, table in tables.items()
        }


def _tables(selection: Selection, wide_unit: CapacityUnit | None) -> Iterator[tuple[str, _Table]]:
    results = selection.results
    with_specific = results._sizes.with_specific_columns
    cells = selection.keys.lazy().select("cell")
    for name, rows in selection.tables().items():
        rows = with_specific(rows, *(["height", "prominence"] if name == "peaks" else []))
        # A derived table has no other text than the cell names, and is slow to compute twice.
        texts = rows if name in ("segments", "problems") else cells
        yield name, _Table((batch.with_columns(_AS_TEXT) for batch in _batches(rows)), texts)
    if wide_unit is not None:
        for name, table in selection.wide_curves(wide_unit):
            header = pl.DataFrame({"name": table.columns}).select(_AS_TEXT)
            table.columns = header["name"].to_list()
            yield name, _Table([table], header.lazy())
        return
    curves, keys = results.curves, selection.keys.select(KEYS)
    if len(keys) < results.run["counts"]["segments"]:
        curves = curves.filter(among(keys["segment"]))
    long = (with_specific(_by_voltage(batch, keys), "dqdv") for batch in _batches(curves))
    yield "curves", _Table((batch.with_columns(_AS_TEXT) for batch in long), cells)


def _batches(table: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    yield pl.DataFrame(schema=table.collect_schema())
    yield from batches_of(table, _ROWS_AT_ONCE)


def _by_voltage(curves: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """Give each bucket of each curve a row, which starts with its segment's ``keys``."""
    lists = [name for name, dtype in curves.schema.items() if dtype == pl.List]
    own_keys = keys[keys["segment"].search_sorted(curves["segment"])]
    rows = curves.with_columns(*own_keys, bucket=pl.int_ranges(pl.col("dqdv").list.len()))
    voltage = (pl.col("start_v") + pl.col("bucket") * pl.col("step_v")).round(12)
    return explode(rows, "bucket", *lists).select(*keys.columns, voltage.alias("voltage_v"), *lists)


def _write(table: _Table, file: BinaryIO, decimal_comma: bool) -> int:
    """Write a table as CSV, and count its rows."""
    # Excel needs a byte-order mark for text that is not ASCII. Some other programs fail on one.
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

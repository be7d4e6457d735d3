"""The export as one Excel workbook, with units in its headers."""

import io
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import polars as pl

from fastica import __version__
from fastica._util.extras import require
from fastica._util.files import atomic_write
from fastica._util.units import CapacityUnit, power_of_charge
from fastica.cli._export.tables import MAX_ROWS, Selection
from fastica.errors import InputError
from fastica.read._own_exports import WORKBOOK_AUTHOR, has_workbook_property

# Enough for a coulombic efficiency of 99.9987 %.
_DIGITS = 6
# In characters. A longer header wraps.
_COLUMN_WIDTH, _TEXT_WIDTH, _DATE_WIDTH = 14, 90, 19
# The unit that the end of a column's name stands for.
_UNITS = {
    "ah": "Ah",
    "wh": "Wh",
    "v": "V",
    "a": "A",
    "s": "s",
    "c": "°C",
    "ohm": "Ω",
    "percent": "%",
}
_FRACTIONS = ("efficiency", "share", "retention")
# The unit of a peak's height and prominence, by table.
_HEIGHT_UNITS = {"peaks": "Ah/V", "dvdq_peaks": "V/Ah"}
# Columns that only a program needs.
_LEFT_OUT = ("variance_gain", "variance_floor", "method", "fit")
_SPELLINGS = {"dqdv": "dQdV", "dvdq": "dVdQ", "cv": "CV", "soc": "SOC", "bms": "BMS"}


def check_workbook(path: Path) -> ModuleType:
    """Refuse a workbook that cannot be written, and return the library that writes it."""
    if path.exists() and not has_workbook_property(str(path), "lastModifiedBy"):
        raise InputError(
            f"{path} is not from an export, or was edited since; choose another file with --out"
        )
    return require("xlsxwriter", extra="cyclers", purpose="writing a workbook")


def write_workbook(selection: Selection, path: Path, unit: CapacityUnit) -> list[str]:
    """Write a sheet for each table, and return the names of the sheets."""
    xlsxwriter = check_workbook(path)
    sheets = dict(_sheets(selection, unit))
    options = {"constant_memory": True, "remove_timezone": True, "nan_inf_to_errors": True}
    content = io.BytesIO()
    with xlsxwriter.Workbook(
        content, options | {"default_date_format": "yyyy-mm-dd hh:mm:ss"}
    ) as book:
        book.set_properties({"author": WORKBOOK_AUTHOR})
        header = book.add_format({"bold": True, "text_wrap": True, "valign": "top", "bottom": 1})
        for name, table in sheets.items():
            _write_sheet(book.add_worksheet(name), table, header)
    with atomic_write(path) as file:
        file.write(content.getbuffer())
    return list(sheets)


def _sheets(selection: Selection, unit: CapacityUnit) -> Iterator[tuple[str, pl.DataFrame]]:
    # The curves are first, so that too many of them are refused before any other work.
    curves = dict(selection.wide_curves(unit))
    sizes, tables = selection.results._sizes, {}
    per_ah = sizes.per_ah(unit)
    for name, rows in selection.tables().items():
        table = rows.drop(_LEFT_OUT, strict=False).collect()
        if len(table) > MAX_ROWS:
            raise InputError(
                f"the {name} table has {len(table):,} rows, and Excel has only {MAX_ROWS + 1:,}; "
                "select fewer with --cell or --cycle, or export csv tables"
            )
        # Records that are per mass or area give no current in A, and no resistance in ohms.
        is_absolute = ~pl.col("cell").is_in(list(sizes.already_specific)).fill_null(False)
        in_amperes = [column for column in table.columns if column.endswith(("_a", "_ohm"))]
        table = table.with_columns(pl.when(is_absolute).then(column) for column in in_amperes)
        if name != "cycles" and len(table):
            table = table.select(column.name for column in table if column.count())
        tables[name] = table.select(
            _with_unit(column, dtype, _HEIGHT_UNITS.get(name), unit, per_ah)
            for column, dtype in table.schema.items()
        )
    last = {name: tables.pop(name) for name in ("segments", "problems")}
    for name, table in (tables | curves | last).items():
        yield _in_words(name), table
    yield "About", _about(selection, unit)


def _with_unit(
    column: str, dtype: pl.DataType, height_unit: str | None, unit: CapacityUnit, per_ah: pl.Expr
) -> pl.Expr:
    """Return a column converted to ``unit`` and rounded, under a header such as "Charge (mAh)"."""
    values = pl.col(column)
    quantity, _, suffix = column.rpartition("_")
    if not dtype.is_float():
        return values.alias(_in_words(column))
    if suffix in _FRACTIONS:
        values, label = 100 * values, f"{_in_words(column)} (%)"
    elif suffix == "a" and unit.name != "Ah":
        values, label = 1000 * values, f"{_in_words(quantity)} (mA)"
    elif suffix in _UNITS:
        label = f"{_in_words(quantity)} ({_UNITS[suffix]})"
    else:
        label = _in_words(column) + (f" ({height_unit})" if height_unit else "")
    if power := power_of_charge(label):
        values = values * per_ah if power > 0 else values / per_ah
    # A time may be an epoch, whose first digits are all the same.
    rounded = values.round(3) if suffix == "s" else values.round_sig_figs(_DIGITS)
    return rounded.alias(unit.label(label))


def _in_words(name: str) -> str:
    first, *others = name.split("_")
    words = [_SPELLINGS.get(first, first.capitalize()), *(_SPELLINGS.get(w, w) for w in others)]
    return " ".join(words)


def _about(selection: Selection, unit: CapacityUnit) -> pl.DataFrame:
    """Return what is needed to know how the numbers were made."""
    sizes = selection.results._sizes
    facts = {"Program": f"fastica {__version__}", "Method": repr(selection.results.method)}
    for cell in selection.cells if unit.is_specific else []:
        if cell in sizes.already_specific:
            continue
        if unit.name == "mAh/g":
            facts[f"Mass of {cell}"] = f"{1000 * sizes.mass_g[cell]:g} mg"
        else:
            facts[f"Area of {cell}"] = f"{sizes.area_cm2[cell]:g} cm²"
    return pl.DataFrame({"Item": list(facts), "Value": list(facts.values())})


def _write_sheet(sheet: Any, table: pl.DataFrame, header_format: Any) -> None:
    def write_text(row: int, column: int, text: str, *style: Any) -> None:
        # Never as a formula or a link. xlsxwriter takes text in <r> tags as raw XML.
        sheet.write_string(row, column, f" {text}" if text.startswith("<r>") else text, *style)

    writers = []
    for column, (name, dtype) in enumerate(table.schema.items()):
        width = _DATE_WIDTH if dtype.is_temporal() else _COLUMN_WIDTH
        if dtype == pl.String:
            longest = table.select(pl.col(pl.String).str.len_chars().max())[name].item() or 0
            width = min(max(width, longest + 1), _TEXT_WIDTH)
        sheet.set_column(column, column, width)
        write_text(0, column, name, header_format)
        other = sheet.write_number if dtype.is_numeric() else sheet.write
        writers.append(write_text if dtype == pl.String else other)
    sheet.freeze_panes(1, 1)
    for row, values in enumerate(table.iter_rows(), start=1):
        for column, value in enumerate(values):
            if value is not None:
                writers[column](row, column, value)

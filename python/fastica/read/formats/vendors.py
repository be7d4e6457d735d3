"""Neware's and Arbin's binary files, through the libraries that decode them, and Gamry's text."""

import graphlib
import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fastica._util.extras import require
from fastica.errors import InputError
from fastica.read.names import CYCLE
from fastica.read.options import ReadOptions
from fastica.read.reading import Note
from fastica.read.table import RawTable, Row

# Without a handler, the libraries' log messages would be printed.
for _library in ("fastnda", "access_parser"):
    logging.getLogger(_library).addHandler(logging.NullHandler())

_NEWARE_CYCLE = "neware_cycle"
_ARBIN_RECORDS = "Channel_Normal_Table"
_ARBIN_UNITS = {"Test_Time": "s", "Current": "A", "Voltage": "V"} | {
    f"{direction}_{quantity}": unit
    for direction in ("Charge", "Discharge")
    for quantity, unit in (("Capacity", "Ah"), ("Energy", "Wh"))
}
# The `Data_Type` of a temperature among Arbin's auxiliary channels.
_ARBIN_TEMPERATURE = 1
# Where an Access database has its version, and how a page that defines a table starts.
_ACCESS_VERSION_AT, _ACCESS_DEFINITION_PAGE = 0x14, b"\2\1"


def read_neware(content: bytes, suffix: str, options: ReadOptions) -> RawTable:
    """Read a ``.nda`` or ``.ndax`` file."""
    fastnda = require("fastnda", extra="cyclers", purpose="reading a Neware file")
    named = (options.columns or {}).get(CYCLE)
    with _as_file(content, suffix) as path:
        try:
            frame = fastnda.read(path, cycle_mode="raw" if named == _NEWARE_CYCLE else "chg")
        except NotImplementedError as error:
            raise InputError(
                f"cannot be read by fastnda ({error}); export the file as csv or xlsx"
            ) from None
        settings = _neware_mass(fastnda, path)
    notes = _lost_rows(len(frame), int(np.ptp(frame["index"].to_numpy())) + 1) if len(frame) else []
    if named == _NEWARE_CYCLE:
        frame = frame.rename({"cycle_count": _NEWARE_CYCLE})
    elif named is None:
        message = (
            "a new cycle was started at each charge that follows a discharge; for Neware's own "
            f"numbers, set columns={{'cycle': '{_NEWARE_CYCLE}'}} (--column cycle={_NEWARE_CYCLE})"
        )
        notes.append(Note("column_chosen", message))
    return RawTable(frame, f"neware {suffix[1:]}", notes, preamble=settings)


def read_arbin(content: bytes) -> RawTable:
    """Read a ``.res`` file, which is an Access database."""
    access = require("access_parser", extra="cyclers", purpose="reading an Arbin res file")
    _refuse_circular_pages(content)
    with _as_file(content, ".res") as path:
        database = access.AccessParser(str(path))

    def table(name: str) -> pl.DataFrame:
        columns = database.parse_table(name) if name in database.catalog else {}
        return pl.DataFrame({key: list(values) for key, values in columns.items()}, strict=False)

    if _ARBIN_RECORDS not in database.catalog:
        raise InputError("this Access database is not an Arbin result file; export it as text")
    keys = ["Test_ID", "Data_Point"]
    stated = database.get_table(_ARBIN_RECORDS).table_header.number_of_rows
    frame, auxiliary = table(_ARBIN_RECORDS), table("Auxiliary_Table")
    notes = _lost_rows(0 if frame.is_empty() else frame.n_unique(keys), stated)
    if frame.is_empty():
        raise InputError(notes[0].message if notes else "the file has no rows of data")
    if not auxiliary.is_empty():
        sensors = auxiliary.filter(Data_Type=_ARBIN_TEMPERATURE).sort("Auxiliary_Index")
        first = sensors.unique(keys, keep="first").select(*keys, Aux_Temperature="X")
        frame = frame.join(first, on=keys, how="left")
    masses = table("Global_Table").to_dict(as_series=False).get("MASS", [])
    settings = [["Mass (g)", str(mass)] for mass in masses if len(masses) == 1]
    # A database keeps its rows in no particular order.
    return RawTable(frame.sort(keys), "arbin res", notes, _ARBIN_UNITS, settings)


def _lost_rows(found: int, stated: int) -> list[Note]:
    """Note the rows that a decoder left out. It passes over a damaged part without an error."""
    message = (
        f"only {found:,} of the file's {stated:,} rows could be decoded, so it may be cut off or "
        "damaged; copy or export it again"
    )
    return [Note("rows_skipped", message, surprising=True)] if found < stated else []


def _refuse_circular_pages(database: bytes) -> None:
    """Refuse a database on which the decoder would run until the memory is full."""
    size = 4096 if database[_ACCESS_VERSION_AT] else 2048
    links = {
        start // size: [int.from_bytes(database[start + 4 : start + 8], "little")]
        for start in range(0, len(database), size)
        if database.startswith(_ACCESS_DEFINITION_PAGE, start)
    }
    try:
        graphlib.TopologicalSorter(links).prepare()
    except graphlib.CycleError:
        raise ValueError("its pages are linked in a circle") from None


def gamry_curves(content: bytes) -> bytes:
    """Remove the table of the open-circuit voltage that comes before a Gamry file's curves."""
    return re.sub(rb"(?m)^OCVCURVE\tTABLE.*\n(\t.*\n)*", b"", content)


@contextmanager
def _as_file(content: bytes, suffix: str) -> Iterator[Path]:
    """Write a temporary file, for a library that takes only a path."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "records").with_suffix(suffix)
        path.write_bytes(content)
        yield path


def _neware_mass(fastnda: Any, path: Path) -> list[Row]:
    try:
        with warnings.catch_warnings(action="ignore"):  # it calls some versions untested
            settings = fastnda.read_metadata(path)
    except Exception:  # the records can be used without it
        return []
    # An ndax file has the mass in ug, deep in the settings of its steps.
    found = re.search(r"'SCQ': \{'Value': '([0-9.]+)'", str(settings))
    return [
        ["Mass (ug)", found[1]] if found else ["Mass (mg)", str(settings.get("active_mass_mg"))]
    ]

"""BioLogic's files: decode an ``.mpr``, and give it the same columns as its ``.mpt`` export."""

import io
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from types import ModuleType
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.extras import require
from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.options import ReadOptions
from fastica.read.reading import Note
from fastica.read.table import RawTable, Row

_WORKING, _COUNTER, _CELL = "Ewe/V", "Ece/V", ("Ecell/V", "Ewe-Ece/V")
# Without one of these, the charge is not known.
_CHARGE = {"I/mA", "<I>/mA", "dq/mA.h", "(Q-Qo)/mA.h"}
_MAX_COLUMN_BYTES = 8
_STARTED = re.compile(r"Acquisition started on : (\d\d/\d\d/\d{4} \d\d:\d\d:\d\d)")
_EXPORT = "export the file from EC-Lab as text (.mpt) and read that"
# Where the settings module has the active mass and the electrode area, each as a float32.
_SETTINGS = {"Mass (mg)": 0x107, "Area (cm2)": 0x211}


def read_mpr(content: bytes) -> RawTable:
    """Read an ``.mpr`` file."""
    galvani = require("galvani.BioLogic", extra="biologic", purpose="reading a BioLogic mpr file")
    notes: list[Note] = []
    started_s = None
    try:
        file = galvani.MPRfile(io.BytesIO(content))
        modules, data = file.modules, file.data
        if hasattr(file, "timestamp"):
            started_s = file.timestamp.replace(tzinfo=UTC).timestamp()
    # galvani refuses a whole file for one unknown column, or for a date that it cannot parse.
    except (NotImplementedError, ValueError):
        modules = list(galvani.read_VMP_modules(io.BytesIO(content[len(galvani.MPR_MAGIC) :])))
        data = _known_columns(galvani, _module(modules, b"VMP data"), notes)
    if not len(data):
        raise InputError("the file has no rows of data")
    frame = pl.DataFrame({name: data[name].copy() for name in data.dtype.names})
    settings = _settings(_module(modules, b"VMP Set"))
    return RawTable(frame, "biologic mpr", notes, preamble=settings, started_s=started_s)


def missing_columns(headers: pl.Schema, options: ReadOptions) -> list[pl.Expr]:
    """Return the columns that EC-Lab computes on export, where a table lacks them."""

    def numeric(header: str) -> pl.Expr:
        if headers[header] == pl.String:  # EC-Lab writes no thousands separators
            return pl.col(header).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        return pl.col(header).cast(pl.Float64)

    added = []
    if "half cycle" in headers and "cycle number" not in headers:
        added.append((numeric("half cycle") // 2).alias("cycle number"))
    if "dq/mA.h" in headers and "(Q-Qo)/mA.h" not in headers:
        added.append(numeric("dq/mA.h").cum_sum().alias("(Q-Qo)/mA.h"))
    voltage = (options.columns or {}).get(n.VOLTAGE)
    if voltage in _CELL and voltage not in headers and _WORKING in headers and _COUNTER in headers:
        added.append((numeric(_WORKING) - numeric(_COUNTER)).alias(voltage))
    return added


def start_date(preamble: Sequence[Row]) -> float | None:
    """Return the start of the test that an ``.mpt`` file states, in seconds since 1970."""
    for row in preamble:
        if row and (found := _STARTED.match(row[0])):
            with suppress(ValueError):
                start = datetime.strptime(found[1], "%m/%d/%Y %H:%M:%S")
                return start.replace(tzinfo=UTC).timestamp()
    return None


def electrode_voltages(headers: Collection[str]) -> list[str]:
    """List the voltages that can be chosen in a test with a reference electrode, if it is one."""
    if _WORKING not in headers or _COUNTER not in headers:
        return []
    return [_WORKING, _COUNTER, next((name for name in _CELL if name in headers), _CELL[0])]


def _module(modules: Sequence[dict[str, Any]], name: bytes) -> dict[str, Any]:
    return next(module for module in modules if module["shortname"].startswith(name))


def _settings(module: dict[str, Any]) -> list[Row]:
    data = module["data"]
    if module["version"] != 0 or len(data) < max(_SETTINGS.values()) + 4:
        return []
    return [
        [label, f"{np.frombuffer(data, '<f4', 1, at)[0]:.6g}"] for label, at in _SETTINGS.items()
    ]


def _known_columns(galvani: ModuleType, module: dict[str, Any], notes: list[Note]) -> NDArray[Any]:
    """Decode the columns before the first unknown one and after the last.

    The file gives no width for a column, but the length of a row follows from the number of rows.
    So the columns at both ends of a row can be found, whatever lies between them.
    """
    count = int.from_bytes(module["data"][:4], "little")
    ids, body = _column_ids(module)
    flags = galvani.VMPdata_colID_flag_map.keys()
    known = galvani.VMPdata_colID_dtype_map.keys() | flags
    unknown = [place for place, column in enumerate(ids) if column not in known]
    if not unknown:
        return np.frombuffer(body, galvani.VMPdata_dtype_from_colIDs(ids)[0], count)
    front, back = ids[: unknown[0]], ids[unknown[-1] + 1 :]
    dtype = galvani.VMPdata_dtype_from_colIDs(front + back)[0]
    row_bytes, rest = divmod(len(body), max(1, count))
    gap = row_bytes - dtype.itemsize
    fits = not rest and 0 <= gap <= _MAX_COLUMN_BYTES * (unknown[-1] + 1 - unknown[0])
    # All flags share one byte, which may lie among the skipped columns.
    has_late_flag = not flags.isdisjoint(ids[unknown[0] :])
    has_records = n.best_match(dtype.names, n.VOLTAGE) is not None and _CHARGE & {*dtype.names}
    columns = f"columns that galvani does not know (ID {', '.join(str(ids[k]) for k in unknown)})"
    if has_late_flag or not (fits and has_records):
        raise InputError(f"the file has {columns}; {_EXPORT}")
    notes.append(Note("column_ignored", f"{columns} were skipped"))
    fields = dtype.descr
    fields.insert(len(galvani.VMPdata_dtype_from_colIDs(front)[0]), ("skipped", f"V{gap}"))
    rows: NDArray[Any] = np.frombuffer(body, np.dtype(fields), count)[list(dtype.names)]
    return rows


def _column_ids(module: dict[str, Any]) -> tuple[list[int], bytes]:
    """Split the data module into the IDs of its columns and the bytes of its rows."""
    data, version = module["data"], module["version"]
    if version in (2, 3):
        kind, first, start = "<u2", 5, 405 if version == 2 else 406
    elif version == 0:  # which is used by both the oldest and the newest programs
        kind, first, start = ("u1", 5, 100) if data[5] else ("<u2", 6, 1007)
    else:
        raise InputError(f"version {version} of the mpr format is not known; {_EXPORT}")
    return np.frombuffer(data, kind, data[4], first).tolist(), data[start:]

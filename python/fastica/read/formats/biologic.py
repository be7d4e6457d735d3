"""BioLogic's files: decode an ``.mpr``, and give it the same columns as its ``.mpt`` export."""

import io
from collections.abc import Collection, Sequence
from datetime import UTC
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
    except NotImplementedError:  # galvani does not know a column
        modules = list(galvani.read_VMP_modules(io.BytesIO(content[len(galvani.MPR_MAGIC) :])))
        data = _known_columns(galvani, _module(modules, b"VMP data"), notes)
    except ValueError as error:
        if "version" not in str(error):
            raise
        raise InputError(f"this version of the mpr format is not known; {_EXPORT}") from None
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
    data = module["data"]
    count, width = int.from_bytes(data[:4], "little"), data[4]
    if module["version"] != 0:
        ids, start = np.frombuffer(data, "<u2", width, 5), 405 + (module["version"] == 3)
    elif data[5]:
        ids, start = np.frombuffer(data, "u1", width, 5), 100
    else:
        ids, start = np.frombuffer(data, "<u2", width, 6), 1007
    known = galvani.VMPdata_colID_dtype_map.keys() | galvani.VMPdata_colID_flag_map.keys()
    unknown = [place for place, column in enumerate(ids) if column not in known]
    front, back = ids[: unknown[0]], ids[unknown[-1] + 1 :]
    dtype = galvani.VMPdata_dtype_from_colIDs([*front, *back])[0]
    fields = dtype.descr
    row_bytes, rest = divmod(len(data) - start, max(1, count))
    gap = row_bytes - dtype.itemsize
    listed = ", ".join(str(ids[place]) for place in unknown)
    # All flags share one byte, which may lie among the skipped columns.
    has_late_flag = any(column in galvani.VMPdata_colID_flag_map for column in ids[unknown[0] :])
    names = [name for name, _ in fields]
    has_records = n.best_match(names, n.VOLTAGE) is not None and any(
        name in names for name in ("I/mA", "<I>/mA", "dq/mA.h", "(Q-Qo)/mA.h")
    )
    if (
        rest
        or not 0 <= gap <= 8 * (width - len(front) - len(back))
        or has_late_flag
        or not has_records
    ):
        raise InputError(
            f"the file has columns that galvani does not know (ID {listed}); {_EXPORT}"
        )
    notes.append(
        Note("column_ignored", f"columns that galvani does not know (ID {listed}) were skipped")
    )
    fields.insert(len(galvani.VMPdata_dtype_from_colIDs(front)[0]), ("skipped", f"V{gap}"))
    rows: NDArray[Any] = np.frombuffer(data, np.dtype(fields), count, start)[names]
    return rows

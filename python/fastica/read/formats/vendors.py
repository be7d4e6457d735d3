"""The binary files of Neware and BioLogic, through the libraries that decode them."""

import io
import tempfile
from pathlib import Path

import polars as pl

from fastica._util.extras import require
from fastica.errors import InputError
from fastica.read.table import RawTable


def read_neware(content: bytes, suffix: str) -> RawTable:
    """Read a ``.nda`` or ``.ndax`` file."""
    fastnda = require("fastnda", extra="cyclers", purpose="reading a Neware file")
    # fastnda takes only a path, and tells the two formats apart by its suffix.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "records").with_suffix(suffix)
        path.write_bytes(content)
        return RawTable(fastnda.read(path), f"neware {suffix[1:]}")


def read_biologic(content: bytes) -> RawTable:
    """Read an ``.mpr`` file."""
    biologic = require("galvani.BioLogic", extra="biologic", purpose="reading a BioLogic mpr file")
    data = biologic.MPRfile(io.BytesIO(content)).data
    if not len(data):
        raise InputError("the file has no rows of data")
    return RawTable(
        pl.DataFrame({name: data[name].copy() for name in data.dtype.names}), "biologic mpr"
    )

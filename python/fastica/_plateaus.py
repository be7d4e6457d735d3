"""The table of plateaus that a sigmoid fit reports."""

from typing import TypeVar

import polars as pl

from fastica.errors import InputError
from fastica.methods import Method

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_PLATEAU = pl.Struct(
    {"node": pl.Int64, "voltage_v": pl.Float64, "width_v": pl.Float64, "capacity_ah": pl.Float64}
)


def plateaus_of(fits: Frame, method: Method) -> Frame:
    """Replace the ``fit`` column by a row for each plateau in it."""
    if method.name != "sigmoids":
        raise InputError(f"{method.name} finds no plateaus; use method=fastica.Sigmoids()")
    decoded = pl.col("fit").str.json_decode(pl.Struct({"plateaus": pl.List(_PLATEAU)}))
    return fits.with_columns(fit=decoded.struct.field("plateaus")).explode("fit").unnest("fit")

"""The words that cyclers use for charging and discharging."""

import re

import polars as pl

_DISCHARGE = r"(?i)disch|dchg|dchr|dsch|dsg|entlad|d[eé]charg|descarg|放电|放電|^\W*(d|dch|dis)\W*$"
_CHARGE = r"(?i)charg|chg|chrg|laden|carga|充电|充電|^\W*(c|ch|cha)\W*$"
_FLAGS = dict.fromkeys(["1", "1.0", "true"], "C") | dict.fromkeys(
    ["0", "0.0", "-1", "-1.0", "false"], "D"
)


def direction_of(label: str) -> int:
    """Return 1 for a state that charges, -1 for one that discharges and 0 for any other."""
    return -1 if re.search(_DISCHARGE, label) else 1 if re.search(_CHARGE, label) else 0


def direction(state: pl.Expr) -> pl.Expr:
    """Return `direction_of` for a whole column, which may also be a flag that is set on charge."""
    label = state.cast(pl.String).replace(_FLAGS)
    charging = pl.when(label.str.contains(_CHARGE)).then(1).otherwise(0)
    return pl.when(label.str.contains(_DISCHARGE)).then(-1).otherwise(charging).cast(pl.Int8)

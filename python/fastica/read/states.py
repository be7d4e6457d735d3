"""The words that cyclers use for charging and discharging."""

import re

import polars as pl

# Each word with its direction. The first that matches counts, since "discharge" holds "charge".
_WORDS = {
    r"(?i)\bno[nt]?[\W_]*(dis)?charg|未[充放]": 0,
    r"(?i)disch|dchg|dchr|dsch|dsg|entlad|d[eé]charg|descarg|放电|放電"
    r"|^\W*(d|dch|dis|ela|d_[a-z]+|c[cvpr]d)\W*$": -1,
    r"(?i)charg|chg|chrg|laden|carga|充电|充電|^\W*(c|ch|cha|lad|c_[a-z]+|c[cvp]c)\W*$": 1,
}
_FLAGS = dict.fromkeys(["1", "1.0", "true"], "C") | dict.fromkeys(
    ["0", "0.0", "-1", "-1.0", "false"], "D"
)


def direction_of(label: str) -> int:
    """Return 1 for a state that charges, -1 for one that discharges and 0 for any other."""
    return next((sign for words, sign in _WORDS.items() if re.search(words, label)), 0)


def direction(state: pl.Expr) -> pl.Expr:
    """Return `direction_of` for a whole column, which may also be a flag that is set on charge."""
    label = state.cast(pl.String).replace(_FLAGS)
    signs = [pl.when(label.str.contains(words)).then(sign) for words, sign in _WORDS.items()]
    return pl.coalesce(*signs, 0).cast(pl.Int8)

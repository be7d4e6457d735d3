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
# Alone, "Charge" is the name of the quantity and not of a direction.
_BARE_CHARGE = r"(?i)\W*charge[\W_]*(m?a\W?[hs].*|c\W*)?"
_FLAGS = dict.fromkeys(["1", "1.0", "true"], "C") | dict.fromkeys(
    ["0", "0.0", "-1", "-1.0", "false"], "D"
)


def direction_of(label: str) -> int:
    """Return 1 for a state that charges, -1 for one that discharges and 0 for any other."""
    return next((sign for words, sign in _WORDS.items() if re.search(words, label)), 0)


def named_direction(header: str) -> int:
    """Return 1 if a header says charge, -1 if it says discharge, and 0 for neither or both."""
    rest, discharges = re.subn(r"(?i)disch\w*|dchg|entlad\w*|放电", "", header)
    charges = re.search(r"(?i)charg|chg|lade|充电", rest) and not re.fullmatch(_BARE_CHARGE, rest)
    return bool(charges) - bool(discharges)


def direction(state: pl.Expr) -> pl.Expr:
    """Return `direction_of` for a whole column, which may also be a flag that is set on charge."""
    label = state.cast(pl.String).replace(_FLAGS)
    signs = [pl.when(label.str.contains(words)).then(sign) for words, sign in _WORDS.items()]
    return pl.coalesce(*signs, 0).cast(pl.Int8)

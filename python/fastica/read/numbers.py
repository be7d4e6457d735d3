"""Numbers written as text: decimal marks, thousands separators and stray words."""

import re
from collections.abc import Mapping

import polars as pl

from fastica.errors import InputError
from fastica.read.names import QUANTITY, VOLTAGE
from fastica.read.options import option
from fastica.read.units import Unit

# A column with a larger share of unreadable values is not a column of numbers.
MAX_UNREADABLE_SHARE = 0.05
# How people write that a value is missing.
_BLANK = r"(?i)^\W*(n/?a|nan|null|none)?\W*$"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = r"^[-+]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?$"
_NEGATIVE = r"^(?:\(([0-9.,]+)\)|([0-9.,]+)-)$"  # as accountants write it
# A few values usually show the decimal mark. If they do not, more are looked at.
_SAMPLE_SIZES = (500, 20_000)


class AmbiguousCommaError(InputError):
    """A comma may be a decimal mark or a thousands separator."""


def decimal_marks(
    texts: Mapping[str, pl.Series], given: str | None, *, in_volts: bool
) -> dict[str, str]:
    """Find each column's decimal mark: from its own values, else from the other columns'.

    ``in_volts`` says that the voltage is stated in V, where 3,712 cannot be thousands.
    """
    if given is not None:
        return dict.fromkeys(texts, given)
    marks, ambiguous = {}, {}
    for role, text in texts.items():
        for size in _SAMPLE_SIZES:
            values = _numerals(text.gather_every(max(1, len(text) // size)))
            commas, points = _votes(values, ","), _votes(values, ".")
            if commas or points or len(text) < size:
                break
        with_comma = values.filter(values.str.contains(",", literal=True))
        if commas or points:
            marks[role] = "," if commas > points else "."
        elif len(with_comma) and role == VOLTAGE and in_volts:
            marks[role] = ","
        elif len(with_comma) and QUANTITY.get(role) != "energy":  # whose unit is checked anyway
            ambiguous[role] = (text.name, with_comma[0])
    if ambiguous and not marks:
        name, value = next(iter(ambiguous.values()))
        raise AmbiguousCommaError(
            f"{value!r} in column {name!r} may have a decimal comma or a thousands separator; "
            f"set the decimal mark with {option('decimal', ',')} or {option('decimal', '.')}"
        )
    usual = "," if 2 * list(marks.values()).count(",") > len(marks) else "."
    return {role: marks.get(role, usual) for role in texts}


def to_floats(
    columns: Mapping[str, pl.Series], given: str | None = None, *, in_volts: bool = False
) -> dict[str, pl.Series]:
    """Convert columns of numbers or text to Float64, with null for what is not a number."""
    texts = {key: v.cast(pl.String) for key, v in columns.items() if not v.dtype.is_numeric()}
    marks = decimal_marks(texts, given, in_volts=in_volts)
    return {
        key: pl.select(parse_number(pl.lit(texts[key]), marks[key]).alias(values.name)).to_series()
        if key in texts
        else values.cast(pl.Float64)
        for key, values in columns.items()
    }


def strip_unit(values: pl.Series, unit: Unit | None) -> pl.Series:
    """Remove the column's own unit where it is repeated beside the values, as in "3.7 V"."""
    if unit is None or values.dtype != pl.String:
        return values
    return values.str.replace(rf"\s*{re.escape(unit.symbol)}\s*$", "")


def unreadable(values: pl.Series, numbers: pl.Series) -> pl.Series:
    """Return those of the ``values`` that did not become ``numbers``, and are not blank."""
    if numbers.null_count() == values.null_count():
        return pl.Series(values.name, dtype=pl.String)
    lost = values.filter(numbers.is_null()).cast(pl.String)
    return lost.filter(~lost.str.contains(_BLANK))


def parse_number(text: pl.Expr, mark: str) -> pl.Expr:
    """Read text as Float64, with null for what is not a number."""
    plain = _tidy(text)
    separator = _OTHER_MARK[mark]
    grouped = plain.str.contains(_grouped(separator))
    # A separator that does not stand between groups of three can only be a decimal mark.
    plain = (
        pl.when(grouped).then(plain.str.replace_all(separator, "", literal=True)).otherwise(plain)
    )
    return plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _tidy(text: pl.Expr) -> pl.Expr:
    trimmed = (
        text.str.normalize("NFKC").str.replace("−", "-", literal=True).str.strip_chars(" \t\"'%")
    )
    return trimmed.str.replace_all(r"[ '\u2019]([0-9]{3})", "$1").str.replace(_NEGATIVE, "-$1$2")


def _numerals(text: pl.Series) -> pl.Series:
    values = text.to_frame("text").select(_tidy(pl.col("text"))).to_series()
    return values.filter(values.str.contains(_NUMBER))


def _grouped(separator: str) -> str:
    mark = _OTHER_MARK[separator]
    return rf"^[-+]?[1-9][0-9]{{0,2}}([{separator}][0-9]{{3}})+([{mark}][0-9]*)?$"


def _votes(values: pl.Series, mark: str) -> int:
    """Count the values in which ``mark`` cannot be a thousands separator."""
    sure = values.str.contains(rf"[{mark}][^.,]*$") & ~values.str.contains(_grouped(mark))
    return int(sure.sum())

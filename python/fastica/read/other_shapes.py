"""Errors for tables that hold records in a shape that is not read, each with its remedy."""

import polars as pl

from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.headerless import has_no_header
from fastica.read.mapping import UnclearVoltageError, listed
from fastica.read.options import column_option

# The rows of a lazy table in which its signals are looked for, and the most signals there can be.
_ROWS, _MAX_SIGNALS = 100_000, 1000


def refuse_other_shapes(frame: pl.DataFrame | pl.LazyFrame) -> None:
    """Raise the error for a table that lacks a column, if its shape is the cause."""
    schema = frame.collect_schema()
    headers = schema.names()
    for name, dtype in schema.items():
        fields = [field.name for field in dtype.fields] if isinstance(dtype, pl.Struct) else []
        if fields := [field for field in fields if n.matches(field)]:
            raise InputError(
                f"the values of {listed(fields)} are inside the struct column {name!r}; "
                f"load the table with polars and pass frame.unnest({name!r})"
            )
    lists = [name for name, dtype in schema.items() if dtype in (pl.List, pl.Array)]
    if _has_voltage(lists):
        raise InputError(
            f"each row of {listed(lists)} holds a list of values; load the table with polars and "
            f"pass frame.explode({lists!r})"
        )
    texts = [
        name for name, dtype in schema.items() if dtype in (pl.String, pl.Categorical, pl.Enum)
    ]
    rows = frame.head(_ROWS).collect() if isinstance(frame, pl.LazyFrame) else frame
    for name in texts:
        signals = rows[name].cast(pl.String).drop_nulls().unique(maintain_order=True).to_list()
        if 1 < len(signals) < min(_MAX_SIGNALS, len(rows) / 2) and _has_voltage(signals):
            _refuse_long(headers, name, signals)
    if headers and has_no_header(headers):
        raise UnclearVoltageError(
            f"the table has no header, and the values do not show which of {listed(headers)} is "
            f"which; name the voltage, and the time and current or the capacity, as in "
            f"{column_option(n.VOLTAGE)}",
            headers,
        )


def _has_voltage(names: list[str]) -> bool:
    return n.best_match(names, n.VOLTAGE) is not None


def _refuse_long(headers: list[str], signal: str, signals: list[str]) -> None:
    after = headers[headers.index(signal) + 1 :]
    values = [header for header in headers if header.lower().startswith(("val", "wert"))]
    value = next(iter(values or after), "value")
    keys = [header for header in headers if header not in (signal, value) and n.matches(header)]
    raise InputError(
        f"each row holds one signal, named in column {signal!r} ({listed(signals, 4)}); load the "
        f"table with polars and pass frame.pivot({signal!r}, index={keys!r}, values={value!r}, "
        "aggregate_function='last')"
    )

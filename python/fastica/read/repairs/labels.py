"""Choosing the columns that tell the cells of one table apart."""

import numpy as np
import polars as pl

from fastica.read import names as n
from fastica.read._identifiers import SEPARATOR, Kind, kind_of
from fastica.read.mapping import find_named
from fastica.read.options import column_option
from fastica.read.sample import LARGE_SAMPLE_ROWS, as_floats, changes, quantile
from fastica.read.table import is_scalar
from fastica.read.units import normalize
from fastica.read.working_table import WorkingTable

# Loggers also give these names to a state of charge, a voltage or the number of the row.
_AMBIGUOUS_NAMES = ("cell", "battery", "vin", "serialnumber", "zelle")
# Fewer changes of the value than this are too few to judge by.
_MIN_CHANGES = 3
# Two rows continue one log if the voltage moves by less than this share, and the time step is at
# most this many times a long one (the 90th percentile).
_MAX_VOLTAGE_STEP_SHARE, _MAX_TIME_STEP_FACTOR = 0.01, 3
# The column does not name cells if the log continues across more than this share of its changes.
_MAX_CONTINUOUS_SHARE = 0.8
# A cell has at least this many rows, so a column with more values counts something else.
_MIN_ROWS_PER_VALUE = 5


def choose_cells(table: WorkingTable, headers: list[str]) -> tuple[str, ...]:
    """Make the cell column from the identifiers that matter, and return them, the main one first.

    The catalogue later drops from the cells' names any that is not needed.
    """
    if n.CELL in (table.options.columns or {}):
        named = table.options.cell_columns or ()
        main = [table.columns[n.CELL]] if table.has(n.CELL) else []
        others = [find_named(n.CELL, name, headers) for name in named[1:]]
    else:
        main, others = _inferred(table, headers)
    if identifiers := (*main, *others):
        if others or table.columns.get(n.CELL) != identifiers[0]:
            values = [pl.col(header) for header in identifiers]
            joined = pl.concat_str(
                (v.cast(pl.String).fill_null("") for v in values), separator=SEPARATOR
            )
            table.set(n.CELL, joined if len(values) > 1 else values[0])
        table.columns[n.CELL] = identifiers[0]
    return identifiers


def _inferred(table: WorkingTable, headers: list[str]) -> tuple[list[str], list[str]]:
    """Return the main identifier, if there is one, and the others that matter."""
    chosen = table.columns.get(n.CELL)
    candidates = [h for h in headers if kind_of(h) and h not in (chosen, n.CELL)]
    if chosen is not None and chosen != n.CELL and normalize(chosen) in _AMBIGUOUS_NAMES:
        chosen = _unless_measurement(table, chosen)
    if not candidates:
        return [chosen] if chosen else [], []
    rows = table.rows.head(LARGE_SAMPLE_ROWS)
    candidates = [header for header in candidates if _holds_labels(table, rows, header)]
    # A cycler's slot, such as PEC's "Cell", gives way to the cell's own name.
    own = next((header for header in candidates if kind_of(header) == Kind.CELL), None)
    if own and (chosen is None or kind_of(chosen) == Kind.SLOT):
        candidates = [header for header in (chosen, *candidates) if header and header != own]
        chosen = own
    main = [chosen] if chosen else []
    others = [header for header in candidates if kind_of(header) == Kind.CONTAINER]
    for header in candidates:
        if header not in others and _tells_apart(table, rows, main + others, header):
            others.append(header)
    return main, others


def _tells_apart(table: WorkingTable, rows: pl.DataFrame, used: list[str], header: str) -> bool:
    """Whether a column separates logs that the ``used`` identifiers leave together."""
    is_test = kind_of(header) == Kind.TEST
    if rows[header].n_unique() == 1:
        return is_test and not used  # which may join this file to others
    if not table.has(n.TIME):
        return False
    is_new = pl.col(header).ne_missing(pl.col(header).shift()) & (pl.int_range(pl.len()) > 0)
    flags = {
        "takes_turns": is_new & ~pl.col(header).is_first_distinct(),
        "restarts": is_new & (pl.col(n.TIME).diff() <= 0),
        "changes": is_new,
    }
    found = rows.select(**{k: (v.over(used) if used else v).any() for k, v in flags.items()})
    takes_turns, restarts, has_changes = found.row(0)
    # One cell may have many tests, each with a clock of its own.
    if (restarts and not (is_test and used)) or (takes_turns and (restarts or not used)):
        return True
    if has_changes and is_test and not used:
        table.note(
            "cell_doubtful",
            f"column {header!r} has several values whose rows follow each other in time, so they "
            f"were read as one cell. If it names the cell, set {column_option(n.CELL)}",
        )
    return False


def _holds_labels(table: WorkingTable, rows: pl.DataFrame, header: str) -> bool:
    values = rows[header]
    if not is_scalar(values.dtype) or values.null_count() == len(values):
        return False
    if values.dtype.is_float() and not (values == values.round()).all():
        return False
    if values.dtype == pl.String and (values.str.strip_chars() == "").all():
        return False
    is_few = values.n_unique() <= max(1, len(values) // _MIN_ROWS_PER_VALUE)
    return is_few and not _is_measurement(table, rows, values)


def _unless_measurement(table: WorkingTable, header: str) -> str | None:
    """Return the chosen cell column, or drop it with a note if it holds a measurement."""
    rows = table.rows.head(LARGE_SAMPLE_ROWS)
    if not _is_measurement(table, rows, rows[n.CELL]):
        return header
    table.drop(n.CELL)
    table.note(
        "column_ignored",
        f"column {header!r} was not used as the cell, because it changes while time and "
        f"voltage are continuous; to use it, set {column_option(n.CELL)}",
        surprising=True,
    )
    return None


def _is_measurement(table: WorkingTable, rows: pl.DataFrame, values: pl.Series) -> bool:
    """Whether a column of numbers changes while time and voltage are continuous."""
    is_new = changes(values)
    if not table.has(n.TIME) or np.count_nonzero(is_new) < _MIN_CHANGES:
        return False
    if _has_words(values) or _is_round_robin(values):
        return False
    voltage = as_floats(rows[n.VOLTAGE])
    continuous = np.abs(np.diff(voltage)) < _MAX_VOLTAGE_STEP_SHARE * np.abs(voltage[1:])
    steps = np.diff(as_floats(rows[n.TIME]))
    continuous &= (steps > 0) & (steps <= _MAX_TIME_STEP_FACTOR * quantile(steps, 0.9))
    if table.has(n.CYCLE):
        continuous &= ~changes(rows[n.CYCLE])
    return bool(continuous[is_new].mean() > _MAX_CONTINUOUS_SHARE)


def _has_words(cell: pl.Series) -> bool:
    return cell.cast(pl.String).cast(pl.Float64, strict=False).null_count() > cell.null_count()


def _is_round_robin(cell: pl.Series) -> bool:
    """Whether the labels repeat in a fixed order, as when a logger polls its channels."""
    count = cell.n_unique()
    stay, come_back = ((cell == cell.shift(rows)).sum() for rows in (1, count))
    return stay < len(cell) / 2 < come_back

"""Packs of cells in series: from the log of a pack to the records of each cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import polars as pl

from fastica._util.arguments import finite, whole
from fastica.errors import InputError
from fastica.read import Reading, ReadOptions
from fastica.read.inputs import natural_key
from fastica.read.mapping import UnclearVoltageError, listed
from fastica.read.names import ENERGY, RECORD_COLUMNS, VOLTAGE

__all__ = ["Pack"]

# A cell voltage at or above this number is in mV: no cell has 100 V, and none in a pack 0.1 V.
_MIN_MILLIVOLTS = 100
# The analysis finds the segments of each cell from these columns, so that all cells share them.
STRING_VOLTAGE, STRING_CURRENT = "string_voltage_v", "string_current_a"


@dataclass(frozen=True)
class Pack:
    """How the log of a series pack becomes the records of its cells.

    Give either ``voltages`` or ``series``. A group of cells in parallel counts as one cell.

    Parameters
    ----------
    voltages : str or sequence of str, optional
        The columns of the cells' voltages, in V or mV, as names or patterns such as ``"cell_*"``.
        Each column gives a cell named ``pack/column``.
    series : int, optional
        The number of cells in series. The pack's voltage is divided by it, which gives the
        average cell.
    balancing : str or sequence of str, optional
        One column for each cell, in the order of ``voltages``. It is 1 or true while the balancer
        draws from that cell. A value between 0 and 1 is a duty cycle.
    balancing_current : float, optional
        The nominal current in A that the balancer draws from that cell.
    balancing_efficiency : float, optional
        The fraction of the drawn charge that an active balancer returns to the whole pack. The
        default is a passive balancer, which returns none.

    Examples
    --------
    >>> log = pl.DataFrame({"current_a": 2.0, "v1": 3.7, "v2": 3.8, "on1": False, "on2": True})
    >>> pack = Pack("v*", balancing="on*", balancing_current=0.5)
    >>> [(name, records.row(0)) for records, name in pack.split(log, "car")]
    [('car/v1', (2.0, 3.7)), ('car/v2', (1.5, 3.8))]
    """

    voltages: str | Sequence[str] | None = None
    series: int | None = None
    balancing: str | Sequence[str] | None = None
    balancing_current: float | None = None
    balancing_efficiency: float | None = None

    def __post_init__(self) -> None:
        conversions = {
            "voltages": _patterns,
            "series": lambda name, value: whole(name, value, least=1),
            "balancing": _patterns,
            "balancing_current": finite,
            "balancing_efficiency": finite,
        }
        for name, convert in conversions.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, convert(name, value))
        if (self.voltages is None) == (self.series is None):
            raise InputError(
                "a pack needs either voltages or series, but not both: give the columns of the "
                "cell voltages (--pack-voltages), or the number of cells in series (--pack-series)"
            )
        current, efficiency = self.balancing_current, self.balancing_efficiency
        if (self.balancing, current, efficiency) == (None, None, None):
            return
        if self.voltages is None or self.balancing is None or current is None:
            raise InputError(
                "to correct for balancing, give voltages, balancing and balancing_current"
            )
        if current <= 0:
            raise InputError(f"balancing_current must be above 0 A, got {current}")
        if not 0 <= (efficiency or 0) <= 1:
            raise InputError(f"balancing_efficiency must be from 0 to 1, got {efficiency}")

    def _needed_columns(self, available: list[str]) -> list[str]:
        """Return those of the ``available`` columns that `split` reads besides the records' own."""
        voltages, flags = self._columns(available)
        return voltages + flags

    def split(self, frame: pl.DataFrame, cell: str) -> list[tuple[pl.DataFrame, str]]:
        """Return the records of each cell, with its name, from those of the pack named ``cell``.

        A log may be split in batches. A ``cell`` column in ``frame`` names the pack of each row.
        """
        if not isinstance(frame, pl.DataFrame):
            raise InputError(f"frame must be a polars DataFrame, got {type(frame).__name__}")
        if self.series is not None:
            if VOLTAGE not in frame.columns:
                raise InputError(
                    f"frame has no column {VOLTAGE!r}; pass the records that fastica.read returns"
                )
            of_pack = [_numbers(frame[name]) for name in (VOLTAGE, ENERGY) if name in frame.columns]
            return [(frame.with_columns(column / self.series for column in of_pack), cell)]
        voltages, balancing = self._cell_readings(frame)
        shared = frame.select(name for name in RECORD_COLUMNS if name in frame.columns)
        shared = shared.drop(ENERGY, strict=False)
        cells = []
        for index, column in enumerate(voltages.columns):
            records = shared.with_columns(voltage_v=voltages[column])
            if balancing.width:
                # The pack's capacity counter does not include the balancing current.
                records = records.with_columns(current_a=frame["current_a"] + balancing[:, index])
                records = records.drop("capacity_ah", strict=False)
            if "cell" in records.columns:
                packs = pl.col("cell").cast(pl.String).fill_null(cell)
                records = records.with_columns(packs + f"/{column}")
            cells.append((records, f"{cell}/{column}"))
        return cells

    def _members(self, frame: pl.DataFrame) -> list[tuple[pl.DataFrame, str]]:
        """`split` for the analysis: with the frame's other columns, and those of the string."""
        members = self.split(frame, "")
        if self.series is not None:
            return members
        voltages = pl.DataFrame({name: records[VOLTAGE] for records, name in members})
        string = frame.with_columns(pack_median(voltages).alias(STRING_VOLTAGE))
        string = string.drop(*RECORD_COLUMNS, *self._needed_columns(frame.columns), strict=False)
        if self.balancing:
            string = string.with_columns(frame["current_a"].alias(STRING_CURRENT))
        return [(records.hstack(string), name) for records, name in members]

    def _columns(self, available: list[str]) -> tuple[list[str], list[str]]:
        """Return the columns of the cells' voltages, and of their balancing flags."""
        others = [name for name in available if name not in RECORD_COLUMNS]
        flags = _matching("balancing", self.balancing or (), others)
        voltages = _matching("voltages", self.voltages or (), [c for c in others if c not in flags])
        if flags and len(flags) != len(voltages):
            raise InputError(
                f"the pack has {len(voltages)} voltages but {len(flags)} balancing columns "
                f"({listed(flags)}); give one voltage and one balancing column for each cell"
            )
        if flags and "current_a" not in available:
            raise InputError(
                "the correction for balancing needs the pack's current, but the log has no "
                "current column; name it with columns (--column)"
            )
        return voltages, flags

    def _first_cell(self, headers: list[str]) -> str | None:
        """Return the first of ``headers`` that holds a cell's voltage, if any does."""

        def matches(header: str, patterns: Sequence[str] | None) -> bool:
            return any(header == one or fnmatchcase(header, one) for one in patterns or ())

        others = (h for h in headers if h not in RECORD_COLUMNS and not matches(h, self.balancing))
        return next((header for header in others if matches(header, self.voltages)), None)

    def _cell_readings(self, frame: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return each cell's voltage in V, and the current that the balancer adds to it, if any."""
        columns, flags = self._columns(frame.columns)
        voltages = pl.DataFrame([_volts(frame[name]) for name in columns])
        if not flags:
            return voltages, pl.DataFrame()
        drawn = pl.DataFrame([_duty_cycle(frame[name]) * self.balancing_current for name in flags])
        returned = drawn.mean_horizontal() * (self.balancing_efficiency or 0.0)
        return voltages, pl.DataFrame({own.name: returned - own for own in drawn})


def pack_median(voltages: pl.DataFrame) -> pl.Series:
    """Return the median of the cell voltages in each row, without the missing ones."""
    return voltages.select(pl.concat_arr(pl.all().fill_nan(None)).arr.median()).to_series()


def open_log(
    open_with: Callable[[ReadOptions], Reading], options: ReadOptions, pack: Pack | None
) -> Reading:
    """Open a log. If it has no pack voltage, the reader uses the first cell's voltage instead."""
    if pack is None or pack.voltages is None or VOLTAGE in (options.columns or {}):
        return open_with(options)
    try:
        reading = open_with(options)
    except UnclearVoltageError as error:
        if (cell := pack._first_cell(error.headers)) is None:
            raise
    else:
        # If the reader took a cell's column for the pack voltage, name it so that it is kept.
        if (cell := pack._first_cell([reading.columns[VOLTAGE]])) is None:
            return reading
    return open_with(replace(options, columns={**(options.columns or {}), VOLTAGE: cell}))


def _patterns(name: str, value: Any) -> tuple[str, ...]:
    patterns = [value] if isinstance(value, str) else value
    if not (isinstance(patterns, Sequence) and {type(one) for one in patterns} == {str}):
        raise InputError(
            f"{name} must be a column name, a pattern or a list of them, got {value!r}"
        )
    return tuple(patterns)


def _matching(name: str, patterns: Sequence[str], available: list[str]) -> list[str]:
    """Return the columns that each pattern matches, with 2 before 10."""
    found: list[str] = []
    for pattern in patterns:
        exact = [pattern] if pattern in available else []
        matches = exact or [column for column in available if fnmatchcase(column, pattern)]
        if not matches:
            raise InputError(
                f"no column matches {pattern!r} among {listed(available) or 'none'}; "
                f"correct the pack's {name} (--pack-{name})"
            )
        found += sorted(matches, key=natural_key)
    return list(dict.fromkeys(found))


def _numbers(column: pl.Series) -> pl.Series:
    if column.dtype == pl.String:
        words = column.str.strip_chars().str.to_lowercase().str.replace(",", ".", literal=True)
        column = words.replace({"true": "1", "on": "1", "false": "0", "off": "0"})
    elif not (column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null)):
        raise InputError(f"column {column.name!r} holds {column.dtype}; choose numeric columns")
    return column.cast(pl.Float64, strict=False)


def _volts(column: pl.Series) -> pl.Series:
    values = _numbers(column)
    return values.zip_with((values < _MIN_MILLIVOLTS).fill_null(True), values / 1000)


def _duty_cycle(column: pl.Series) -> pl.Series:
    """Return a balancing column as a duty cycle; null where it is not between 0 and 1."""
    values = _numbers(column).fill_null(0.0)
    return values.set(~values.is_between(0, 1), None)

"""Turn a wide table, as pasted from Origin or Excel, into a long one with a curve after another."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from fastica._util.arguments import Floats
from fastica.errors import InputError
from fastica.read import names as n
from fastica.read.numbers import MAX_UNREADABLE_SHARE, strip_unit, to_floats, unreadable
from fastica.read.options import ReadOptions, column_option
from fastica.read.reading import Note
from fastica.read.sample import as_floats
from fastica.read.states import named_direction
from fastica.read.table import RawTable
from fastica.read.units import BY_SYMBOL
from fastica.read.wide_headers import REPEAT, CurveColumns, find_curves

# Curves share a voltage column only if it is a grid: this share of its steps have one direction.
_MIN_GRID_SHARE = 0.95
# Two capacity columns are different curves if, on this share of the rows, both move and their steps
# differ by more than this share. Otherwise they are two counters of one test.
_MIN_DIFFERENT_SHARE, _MIN_STEP_DIFFERENCE = 0.25, 0.01
# A curve whose voltage ends within this share of its range from its start is a whole cycle.
_MAX_ROUND_TRIP_SHARE = 0.5
# Rows above and below the header that may say which curve a column belongs to.
_CAPTION_ROWS = 4
_CAPTION = re.compile(r"(?i)cyc|charg|\d(st|nd|rd|th)")
# A whole number that is not part of a unit, a rate or a temperature.
_NUMBER = re.compile(r"(?i)(?<![\d.^])(?<!cm)(?<!cm-)(?<!g-)(?<!c/)\d+(?![\d.]*\s*(c\b|°|%)|\.\d)")


def to_long(
    raw: RawTable, headers: Sequence[str], options: ReadOptions
) -> tuple[RawTable, ReadOptions]:
    """Stack the curves of a wide table, and name its columns. Any other table is left as it is."""
    named = options.columns or {}
    curves = find_curves(headers, raw.unit_row)
    chosen = [curve for curve in curves if all(_has(curve, *item) for item in named.items())]
    if not chosen:
        return raw, options
    shared = {role for role in curves[0] if curves[0][role] == curves[1][role]}
    columns = {role: column.header for role, column in chosen[0].items()}
    if len(chosen) == 1 and n.VOLTAGE not in shared:  # the other columns are passed on as they are
        notes = [*raw.notes, _note(chosen, n.CYCLE, [])]
        return replace(raw, notes=notes), replace(options, columns=columns)

    frame = raw.frame.lazy().collect()
    notes = list(raw.notes)
    numbers = _numbers(frame, curves, options, notes)
    if n.VOLTAGE in shared and not _share_a_grid(curves, numbers):
        return raw, options
    captions = _captions(raw, headers)
    own = [[column for role, column in one.items() if role not in shared] for one in chosen]
    titles = [" ".join(captions[column.header] for column in columns) for columns in own]
    parts = [
        _one_curve(curve, chosen[0], numbers, named_direction(title), n.VOLTAGE in shared)
        for curve, title in zip(chosen, titles, strict=True)
    ]
    # Curves that share a clock were measured at the same time, so on different cells.
    key = n.CELL if n.TIME in shared else n.CYCLE
    directions = [_direction(part[chosen[0][n.VOLTAGE].header]) for part in parts]
    labels = _labels(titles, directions if key == n.CYCLE else [0] * len(parts))
    labelled = (
        part.with_columns(pl.lit(label, pl.Int64).alias(key), pl.lit(step).alias(n.STEP))
        for step, (part, label) in enumerate(zip(parts, labels, strict=True), start=1)
    )
    long = pl.concat(labelled, how="vertical_relaxed").sort(key, maintain_order=True)
    notes.append(_note(chosen, key, labels))
    units = {column.header: column.unit.symbol for column in chosen[0].values() if column.unit}
    return replace(raw, frame=long, notes=notes, unit_row=units), replace(options, columns=columns)


def _has(curve: CurveColumns, role: str, header: str) -> bool:
    return role in curve and curve[role].header == header


def _numbers(
    frame: pl.DataFrame, curves: list[CurveColumns], options: ReadOptions, notes: list[Note]
) -> dict[str, pl.Series]:
    """Return the curves' columns as numbers, except times that are written as clocks or dates."""
    columns = {column.header: column for one in curves for column in one.values()}
    texts = {header: strip_unit(frame[header], one.unit) for header, one in columns.items()}
    voltage = curves[0][n.VOLTAGE]
    in_volts = voltage.unit == BY_SYMBOL["V"]
    numbers = to_floats(
        texts | {n.VOLTAGE: texts[voltage.header]}, options.decimal, in_volts=in_volts
    )
    for header, text in texts.items():
        if columns[header].role == n.TIME and not numbers[header].count():
            numbers[header] = text
        elif len(unread := unreadable(text, numbers[header])):
            example = repr(unread[0][:40])
            problem = f"{len(unread)} values of {header!r}, such as {example}, cannot be read"
            if len(unread) > max(1, MAX_UNREADABLE_SHARE * text.count()):
                raise InputError(f"{problem}; leave only numbers in that column")
            notes.append(Note("unreadable_values", f"{problem} and were treated as missing"))
    return numbers


def _share_a_grid(curves: list[CurveColumns], numbers: dict[str, pl.Series]) -> bool:
    def steps(curve: CurveColumns, role: str) -> Floats:
        return np.diff(as_floats(numbers[curve[role].header]))

    rise = steps(curves[0], n.VOLTAGE)
    if not len(rise) or min(np.mean(rise > 0), np.mean(rise < 0)) > 1 - _MIN_GRID_SHARE:
        return False
    first, *others = (np.abs(steps(curve, n.CAPACITY)) for curve in curves)
    differ = [
        (first > 0) & (one > 0) & (np.abs(one - first) > _MIN_STEP_DIFFERENCE * first)
        for one in others
    ]
    return bool(np.any(differ, axis=0).mean() > _MIN_DIFFERENT_SHARE)


def _captions(raw: RawTable, headers: Sequence[str]) -> dict[str, str]:
    """Return each header with what the rows around it say. A merged cell covers those after it."""
    captions = {header: REPEAT.sub("", header) for header in headers}
    for row in raw.preamble[-_CAPTION_ROWS:]:
        if sum(_CAPTION.search(field) is not None for field in row) > 1:
            text = ""
            for header, field in zip(headers, [*row, *[""] * len(headers)], strict=False):
                text = field or (text if row[0] else "")
                captions[header] += " " + REPEAT.sub("", text)
    return captions


def _one_curve(
    curve: CurveColumns,
    first: CurveColumns,
    numbers: dict[str, pl.Series],
    direction: int,
    is_on_grid: bool,
) -> pl.DataFrame:
    """Return a curve's rows, under the headers and in the units of the ``first`` curve."""
    columns = {}
    for role, column in curve.items():
        values, unit = numbers[column.header], first[role].unit
        if values.dtype.is_float():
            values = values.set(~values.is_finite(), None)
        if unit and column.unit and unit != column.unit:
            if unit.is_specific or column.unit.is_specific:
                raise InputError(
                    f"columns {first[role].header!r} and {column.header!r} have different units; "
                    "give all curves the same one"
                )
            values = values * (column.unit.scale / unit.scale)
        columns[first[role].header] = values
    rows = pl.DataFrame(columns).drop_nulls()
    if n.CAPACITY not in curve or rows.is_empty():
        return rows
    capacity, voltage = (rows[first[role].header] for role in (n.CAPACITY, n.VOLTAGE))
    # A curve's capacity grows from its start. On a grid, or if the header gives the direction, one
    # that shrinks has its last row first.
    is_direction_known = is_on_grid or direction == -_direction(voltage) != 0
    if is_direction_known and abs(capacity[-1]) < abs(capacity[0]):
        rows, capacity = rows.reverse(), capacity.reverse()
    return rows.with_columns(capacity - capacity[0])


def _direction(voltage: pl.Series) -> int:
    """Return 1 for a charge, -1 for a discharge, and 0 for a whole cycle."""
    values = as_floats(voltage)
    if not len(values) or abs(values[-1] - values[0]) <= _MAX_ROUND_TRIP_SHARE * np.ptp(values):
        return 0
    return 1 if values[-1] > values[0] else -1


def _labels(titles: list[str], directions: list[int]) -> list[int]:
    """Return each curve's number: the one in its title, or else its place in the table."""
    found = [{int(match[0]) for match in _NUMBER.finditer(title)} for title in titles]
    found[0] = found[0] or {1}  # as in "Capacity", "Capacity 2"
    if all(len(numbers) == 1 for numbers in found):
        labels = [min(numbers) for numbers in found]
        if len(set(zip(labels, directions, strict=True))) == len(labels):
            return labels
    labels, seen = [], {0}
    for direction in directions:
        is_new = 0 in seen or direction in seen or direction == 0
        seen = {direction} if is_new else seen | {direction}
        labels.append((labels[-1] if labels else 0) + is_new)
    return labels


def _note(curves: list[CurveColumns], key: str, labels: list[int]) -> Note:
    first = ", ".join(repr(column.header) for column in curves[0].values())
    if len(curves) == 1:
        return Note("wide_table", f"the table has columns for each curve; only {first} were read")
    role = n.CAPACITY if curves[0][n.VOLTAGE] == curves[1][n.VOLTAGE] else n.VOLTAGE
    return Note(
        "wide_table",
        f"the table has columns for each curve, starting with {first}; its {len(curves)} curves "
        f"were read as {key}s {min(labels)} to {max(labels)}; to read only one, name its column "
        f"with {column_option(role)}",
    )

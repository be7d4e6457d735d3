"""What the catalogue knows of a source: where the rows of each label begin and end."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache, reduce
from itertools import accumulate, repeat
from typing import Any, NamedTuple, Protocol

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica import _core
from fastica._util.lists import MIN_VIEW_ROWS, rows_after, runs_in
from fastica.read import names as n
from fastica.read._catalogue.dates import DATE
from fastica.read._catalogue.overlap import FIRST_DATE_S, Log, is_scattered
from fastica.read._identifiers import clean_label
from fastica.read.reading import Reading
from fastica.read.sample import as_floats, changes, is_interleaved

# This many rows show whether the labels take turns, at less cost than finding all their runs.
_INTERLEAVED_ROWS = 256
# The record columns whose headers make up a layout.
_LAYOUT_COLUMNS = (*n.MEASURED, n.CAPACITY)
_EDGE_COLUMNS = (n.TIME, n.CYCLE, DATE, n.VOLTAGE, n.CURRENT, n.CAPACITY)


class Listed(Protocol):
    """A file, remote object or frame."""

    @property
    def data(self) -> Any:
        """The `Input`, or the frame."""

    @property
    def name(self) -> str | None:
        """The path; None for a frame."""

    @property
    def key(self) -> str:
        """A text that differs between sources, and between versions of one source."""


class Row(NamedTuple):
    """The first or the last row of a span.

    Its first two fields are its *position*, by which the rows of one log are ordered. ``major``
    is the cycle, since some clocks restart with each cycle, or 0 if the time is a date.
    """

    major: int
    time: float
    cycle: int | None
    date: float | None
    voltage: float
    current: float
    is_counter_zero: bool


class Order(IntEnum):
    """How well the rows of a span are ordered."""

    STRICT = 0
    # The order is right, but a time is repeated, missing or wrong.
    LOOSE = 1
    SCATTERED = 2
    NO_TIME = 3


class Span(NamedTuple):
    """The rows with one label in one block of a source."""

    block: int
    label: str | None
    rows: int
    order: int
    first: Row
    last: Row


class Layout(NamedTuple):
    """How a source names its columns. Sources of one layout share their sign and units.

    ``identifiers`` are the columns that make up its labels, the main one first, and
    ``unused_identifiers`` are other columns that look like one.
    """

    measured: tuple[str | None, ...]
    identifiers: tuple[str, ...] = ()
    unused_identifiers: tuple[str, ...] = ()


@dataclass(slots=True)
class Summary:
    """What reading a source showed. ``last_block`` is None until that block has been read.

    ``response`` and ``units`` are its own evidence of the sign and the units; see `conventions`.
    ``material`` is the capacity unit, the mass and the area of its `Reading`.
    """

    layout: Layout
    blocks: dict[int, list[Span]] = field(default_factory=dict)
    notes: Sequence[tuple[str, str]] = ()
    response: Sequence[float] | None = None
    units: Sequence[tuple[str, str, int]] = ()
    material: tuple[str, float | None, float | None] = ("Ah", None, None)
    rows: int = 0
    last_block: int | None = None

    @property
    def is_complete(self) -> bool:
        """Whether every block has been read."""
        return len(self.blocks) - 1 == self.last_block

    def with_block(self, index: int, spans: list[Span]) -> "Summary":
        """Return the summary of one block of a source like this one."""
        facts = self.notes, self.response, self.units, self.material
        return Summary(self.layout, {index: spans}, *facts)


def summary_of(reading: Reading) -> Summary:
    """Return the summary of a source that has been opened, without any block."""
    measured = tuple(reading.columns.get(role) for role in _LAYOUT_COLUMNS)
    layout = Layout(measured, reading.identifiers, reading.unused_identifiers)
    notes = [(note.kind, note.message) for note in reading.notes]
    units = [
        (role, reading.units[role], int(basis))
        for role, basis in reading.unit_basis.items()
        if role in _LAYOUT_COLUMNS and role != n.VOLTAGE  # whose unit shows in every file
    ]
    material = reading.capacity_unit, reading.mass_g, reading.area_cm2
    return Summary(layout, {}, notes, reading.response, units, material)


def group_by_label(records: pl.DataFrame) -> tuple[pl.DataFrame, list[str | None], list[int]]:
    """Bring the rows of each label together, in their order, and drop the ``cell`` column.

    Also returns the labels, and the number of rows of each.
    """
    if records.is_empty():
        return records, [], []
    if n.CELL not in records.columns:
        return records, [None], [len(records)]
    labelled = records
    records = pl.DataFrame([records[name] for name in records.columns if name != n.CELL])
    if is_interleaved(changes(labelled.head(_INTERLEAVED_ROWS)[n.CELL])):
        return _grouped_by_copying(records, labelled[n.CELL])
    values, counts = runs_in(labelled, n.CELL)
    if len(values) * MIN_VIEW_ROWS > len(records) and values.n_unique() < len(values):
        return _grouped_by_copying(records, labelled[n.CELL])
    runs: dict[str | None, list[tuple[int, int]]] = {}
    lengths = counts.to_list()
    names = (values if values.dtype == pl.String else values.cast(pl.String)).to_list()
    for value, start, length in zip(names, accumulate(lengths, initial=0), lengths, strict=False):
        runs.setdefault(clean_label(value), []).append((start, length))
    if len(runs) < len(values):
        slices = (records.slice(*run) for of_label in runs.values() for run in of_label)
        records = reduce(pl.DataFrame.vstack, slices)
    return records, list(runs), [sum(run[1] for run in of_label) for of_label in runs.values()]


def _grouped_by_copying(
    records: pl.DataFrame, key: pl.Series
) -> tuple[pl.DataFrame, list[str | None], list[int]]:
    # Two of a block's labels have the same 64-bit hash with a chance below 1e-7, even if each row
    # has its own.
    places, groups = _core.group_rows(key.hash().to_numpy())
    distinct = key[[first for first, _ in groups]].cast(pl.String)
    labels = [clean_label(value) for value in distinct]
    if len(set(labels)) < len(labels):
        cleaned = key.cast(pl.String).replace_strict(distinct, labels, return_dtype=pl.String)
        return _grouped_by_copying(records, cleaned)

    def moved(values: NDArray[Any]) -> NDArray[Any]:
        # This reads in order and writes to a few places, which is much faster than gathering.
        new = np.empty_like(values)
        new[places.view(np.intp)] = values
        return new

    order = cache(lambda: moved(np.arange(len(key), dtype=np.uint32)))
    columns = [
        pl.Series(column.name, moved(column.to_numpy()))
        if column.dtype in (pl.Float64, pl.Int64, pl.Int32) and not column.has_nulls()
        else column[order()]
        for column in records
    ]
    return pl.DataFrame(columns), labels, [length for _, length in groups]


def spans_of(
    records: pl.DataFrame, labels: list[str | None], lengths: list[int], block: int
) -> list[Span]:
    """Describe each run of ``lengths`` rows. Runs in order cost one pass over the time."""
    if not lengths:
        return []
    columns = _edge_columns(records)
    stops = np.cumsum(lengths)
    starts = stops - lengths
    edges = np.column_stack([starts, stops - 1])
    orders = [Order.STRICT if n.TIME in columns else Order.NO_TIME] * len(lengths)
    suspects: set[int] = set()
    if n.TIME in columns:
        stalls, is_back = _stalls(columns, starts)
        runs = np.searchsorted(stops, stalls, side="right")
        for run in set(runs.tolist()):
            orders[run] = Order.LOOSE
        suspects.update(runs[is_back].tolist())
    values = _values_at(columns, edges)
    keys = [values[name] for name in (n.TIME, n.CYCLE, DATE) if name in values]
    suspects.update((np.flatnonzero(~np.isfinite(keys).all(axis=0)) // 2).tolist())
    for run in suspects:
        rows = {name: column.slice(starts[run], lengths[run]) for name, column in columns.items()}
        scattered, ends = _inspect(rows)
        edges[run] = starts[run] + ends
        if scattered:
            orders[run] = Order.SCATTERED
    return _spans(
        block, labels, lengths, orders, _values_at(columns, edges) if suspects else values
    )


def shuffled_spans(
    records: pl.DataFrame, labels: list[str | None], lengths: list[int], block: int
) -> list[Span]:
    """Like `spans_of`, for a source in random order. A run may be too sparse to show that."""
    if not lengths:
        return []
    time, cycle, edges = as_floats(records[n.TIME]), records.get_column(n.CYCLE, default=None), []
    cycles = np.zeros(len(time), np.int8) if cycle is None else cycle.fill_null(0).to_numpy()
    for start, length in zip(accumulate(lengths, initial=0), lengths, strict=False):
        times, major = time[start : start + length], cycles[start : start + length]
        is_known = np.isfinite(times)
        known = slice(None) if is_known.all() or not is_known.any() else np.flatnonzero(is_known)
        places, times, major = np.arange(start, start + length)[known], times[known], major[known]
        if times.max() >= FIRST_DATE_S:
            major = np.where(times >= FIRST_DATE_S, 0, major)
        for cycle_end, time_end in ((np.min, np.argmin), (np.max, np.argmax)):
            rows = np.flatnonzero(major == cycle_end(major))
            edges.append(places[rows[time_end(times[rows])]])
    values = _values_at(_edge_columns(records), np.array(edges))
    return _spans(block, labels, lengths, [Order.SCATTERED] * len(lengths), values)


def strict_spans(records: pl.DataFrame, labels: list[str | None], lengths: list[int]) -> list[Span]:
    """Like `spans_of`, for the only block of sources known to be complete and in strict order."""
    stops = np.array(list(accumulate(lengths, initial=0)))
    values = _values_at(_edge_columns(records), stops.repeat(2)[1:-1] - [0, 1] * len(lengths))
    return _spans(0, labels, lengths, [Order.STRICT] * len(lengths), values)


def _spans(
    block: int,
    labels: list[str | None],
    lengths: list[int],
    orders: list[Order],
    edge_values: Mapping[str, Iterable[Any]],
) -> list[Span]:
    """Make the spans from the values of their first and last rows, in turn."""
    ends = _rows(edge_values)
    fields = zip(labels, lengths, map(int, orders), ends[::2], ends[1::2], strict=True)
    return [Span(block, *span) for span in fields]


def _edge_columns(records: pl.DataFrame) -> dict[str, pl.Series]:
    return {name: records.get_column(name) for name in records.columns if name in _EDGE_COLUMNS}


def _stalls(
    columns: dict[str, pl.Series], starts: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Find the rows, within a run and a cycle, where the time does not advance or goes back."""
    time = columns[n.TIME]
    rows = rows_after(time, lambda before, after: ~(after > before))
    rows = rows[starts[np.searchsorted(starts, rows, side="right") - 1] != rows]
    if len(rows) and n.CYCLE in columns:
        cycle = columns[n.CYCLE]
        rows = rows[~(as_floats(cycle.gather(rows)) > as_floats(cycle.gather(rows - 1)))]
    if not len(rows):
        return rows, rows.astype(np.bool_)
    return rows, as_floats(time.gather(rows)) < as_floats(time.gather(rows - 1))


def _inspect(rows: dict[str, pl.Series]) -> tuple[bool, NDArray[np.intp]]:
    """Return whether a run is scattered, and the first and last of its rows that have a time."""
    known = np.ones(len(rows[n.VOLTAGE]), dtype=np.bool_)
    for name in (n.TIME, n.CYCLE, DATE):
        if name in rows and (with_value := known & np.isfinite(as_floats(rows[name]))).any():
            known = with_value
    places = np.flatnonzero(known)
    if n.TIME in rows:
        log = Log.of(pl.DataFrame(rows)[places])
        if is_scattered(log):
            return True, places[log.order()[[0, -1]]]
    return False, places[[0, -1]]


def _values_at(columns: dict[str, pl.Series], edges: NDArray[np.intp]) -> dict[str, list[Any]]:
    rows = edges.ravel()
    if all(column.n_chunks() == 1 and not column.has_nulls() for column in columns.values()):
        return {name: column.to_numpy()[rows].tolist() for name, column in columns.items()}
    return {column.name: as_floats(column).tolist() for column in pl.DataFrame(columns)[rows]}


def _rows(values: Mapping[str, Iterable[Any]]) -> list[Row]:
    has_counter, rows = n.CAPACITY in values, []
    columns = (values.get(name, repeat(math.nan)) for name in _EDGE_COLUMNS)
    for time, cycle, date, voltage, current, counter in zip(*columns, strict=False):
        time = time if math.isfinite(time) else 0.0
        cycle = int(cycle) if math.isfinite(cycle) else None
        major, date = (0, time) if time >= FIRST_DATE_S else (cycle or 0, date)
        date = date if math.isfinite(date) else None
        is_zero = has_counter and not abs(counter) > 0
        rows.append(Row(major, time, cycle, date, voltage, current, is_zero))
    return rows

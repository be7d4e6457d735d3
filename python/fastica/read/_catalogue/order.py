"""Putting the files of one cell in order, and joining them into one log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise
from operator import attrgetter

import polars as pl

from fastica.read._catalogue.filenames import name_order
from fastica.read._catalogue.overlap import FIRST_DATE_S, are_one_log
from fastica.read._catalogue.spans import Listed, Order, Row, Span

# Dates are coarse, and clocks are corrected, so a file may start this long before another ends.
_DATE_TOLERANCE_S = 60.0
# A charge goes on in the next file if the voltage moves by less than this share of itself...
_MAX_VOLTAGE_STEP_SHARE = 0.02
# ...and the dates, if there are any, are at most this far apart.
_MAX_PAUSE_S = 900.0
# Two logs without dates whose first times are this close may be two tests, and are compared.
_SAME_START_S = 0.5
# Comparing rows costs a block of each file. If the first overlaps of labelled rows, up to this
# number, are all parts of one log, the others are not compared.
_ENOUGH_COMPARISONS = 8


@dataclass(slots=True, eq=False)
class Extent:
    """The rows with one label in one source, and their place in the cell's log.

    Extents of one ``group`` overlap, and their rows are sorted together if ``is_merged``.
    Other extents of its group cover the log up to the position ``covered``.
    Once all that is final, a batch keeps its part of the key of the results in ``fingerprint``.
    """

    source: Listed
    spans: list[Span]
    first: Row
    last: Row
    is_scattered: bool = False
    group: int = 0
    is_merged: bool = False
    cycle_offset: int = 0
    time_offset: float = 0.0
    covered: tuple[int, float] | None = None
    fingerprint: str = ""

    @classmethod
    def of(cls, source: Listed, span: Span) -> "Extent":
        """Start an extent with its first span."""
        return cls(source, [span], span.first, span.last, span.order == Order.SCATTERED)

    @property
    def label(self) -> str | None:
        """The value of its identifier columns."""
        return self.spans[0].label

    @property
    def rows(self) -> int:
        """The number of rows."""
        return sum(span.rows for span in self.spans)

    def position(self, row: Row) -> tuple[int, float]:
        """Return the position of one of its rows in the cell's log."""
        counts_cycles = row.cycle is not None and row.time < FIRST_DATE_S
        return row.major + self.cycle_offset * counts_cycles, row.time + self.time_offset


class Basis(Enum):
    """What the order of a cell's files rests on."""

    RECORDS = "the records"
    LIST = "the list"
    NAMES = "the file names"
    # The files have dates, and hold different records for the same time.
    CONFLICT = "the dates, which overlap"


def follows(before: Span | Extent, after: Span | Extent) -> bool:
    """Whether ``after`` continues the log of ``before`` as it is."""
    last, first = before.last, after.first
    if first.date is not None and last.date is not None and first.date < last.date:
        return False
    if first.cycle is not None and last.cycle is not None and first.cycle < last.cycle:
        return False
    if first.major == last.major and first.time == last.time:  # as at a change of step
        return first.time != 0 and (first.voltage, first.current) != (last.voltage, last.current)
    return first[:2] > last[:2]


def may_overlap(before: Span, after: Span) -> bool:
    """Whether a source goes back in time between two blocks, by more than one wrong time."""
    return after.first[:2] < before.last[:2] and not _is_small_step(before.last, after.first)


class Arranger:
    """Orders extents. ``load`` reads the rows of a span, and ``verdicts`` remembers comparisons."""

    def __init__(
        self, load: Callable[[Listed, Span], pl.DataFrame | None], verdicts: dict[str, bool]
    ) -> None:
        self._load = load
        self._known = verdicts
        self.verdicts: dict[str, bool] = {}
        self._all_agreed = True

    def extend(self, extent: Extent, span: Span) -> None:
        """Add the next span of the same source. Within a source, only scattered rows move."""
        before, was_scattered = extent.spans[-1], extent.is_scattered
        extent.spans.append(span)
        extent.is_scattered = (
            was_scattered
            or span.order == Order.SCATTERED
            or (
                may_overlap(before, span)
                and self._compare(extent.source, before, extent.source, span)
            )
        )
        if extent.is_scattered:
            parts: Sequence[Span | Extent] = [extent, span] if was_scattered else extent.spans
            extent.first = min((one.first for one in parts), key=_position)
            extent.last = max((one.last for one in parts), key=_position)
        else:
            extent.last = span.last

    def arrange(self, extents: list[Extent]) -> tuple[list[list[Extent]], Basis]:
        """Return the extents in order, in groups that overlap, and what the order rests on."""
        if all(map(follows, extents, extents[1:])):
            return [[extent] for extent in extents], Basis.RECORDS
        if all(e.first.date is not None and e.last.date is not None for e in extents):
            groups = self._groups(sorted(extents, key=lambda e: (e.first.date, e.first[:2])))
            pauses = (_pause(_last(one), other[0].first) for one, other in pairwise(groups))
            in_conflict = any(pause is not None and pause < -_DATE_TOLERANCE_S for pause in pauses)
            return groups, Basis.CONFLICT if in_conflict else Basis.RECORDS
        by_position = sorted(extents, key=lambda extent: extent.first[:2])
        if groups := self._groups(by_position, stop_at_restart=True):
            return groups, Basis.RECORDS
        by_time = sorted(extents, key=attrgetter("first.time"))
        if all(
            one.first.time < one.last.time < other.first.time for one, other in pairwise(by_time)
        ):
            return [[extent] for extent in by_time], Basis.RECORDS
        if not any(e.source.name and e.source.data.listed for e in extents):
            return self._groups(extents), Basis.LIST
        by_name = name_order([extent.source.name or "" for extent in extents])
        return self._groups([extents[index] for index in by_name]), Basis.NAMES

    def _groups(self, ordered: list[Extent], stop_at_restart: bool = False) -> list[list[Extent]]:
        """Group the neighbours that are overlapping parts of one log, and copies anywhere."""
        groups: list[list[Extent]] = []
        by_ends: dict[tuple[Row, Row], list[Extent]] = {}
        furthest = None
        for extent in ordered:
            copies = by_ends.get((extent.first, extent.last))
            if copies and self._is_one_log(copies[0], extent):
                copies.append(extent)
                continue
            if furthest is not None and self._is_one_log(furthest, extent):
                groups[-1].append(extent)
                furthest = max(furthest, extent, key=lambda one: one.last[:2])
            elif stop_at_restart and furthest is not None and not follows(furthest, extent):
                return []
            else:
                groups.append([furthest := extent])
            by_ends[extent.first, extent.last] = groups[-1]
        return groups

    def _is_one_log(self, one: Extent, other: Extent) -> bool:
        if follows(one, other) or other.last[:2] < one.first[:2] or other.first[:2] > one.last[:2]:
            return False
        if (_pause(one.last, other.first) or 0) > 0:
            return False
        if one.first[:2] == other.first[:2] and not _is_small_step(one.first, other.first):
            return False
        start = other.spans[0]
        span = next((span for span in one.spans if span.last[:2] >= start.first[:2]), one.spans[-1])
        return self._compare(one.source, span, other.source, start)

    def _compare(self, source: Listed, span: Span, other_source: Listed, other: Span) -> bool:
        """Whether two spans that overlap are parts of one log, going by their rows."""
        if Order.NO_TIME in (span.order, other.order):
            return False
        is_labelled = span.label is not None or bool(source.name and source.data.cell_key)
        is_dated = span.first.date is not None and other.first.date is not None
        may_restart = not is_dated and abs(span.first.time - other.first.time) < _SAME_START_S
        is_settled = self._all_agreed and len(self.verdicts) >= _ENOUGH_COMPARISONS
        if is_labelled and is_settled and not may_restart:
            return True
        key = f"{source.key} {span.block} {other_source.key} {other.block} {span.label}"
        if (verdict := self.verdicts.get(key, self._known.get(key))) is None:
            rows, other_rows = self._load(source, span), self._load(other_source, other)
            if rows is None or other_rows is None:  # the analysis will report the failure
                return False
            scattered = [one.order == Order.SCATTERED for one in (span, other)]
            verdict = are_one_log(rows, other_rows, scattered)
        self.verdicts[key] = verdict
        self._all_agreed &= verdict
        return verdict


def join(groups: list[list[Extent]]) -> list[Extent]:
    """Give each extent its place in one log, in which cycles and time keep increasing."""
    cycle_offset, time_offset = 0, 0.0
    before: Extent | None = None
    for number, group in enumerate(groups):
        start = end = group[0]
        if len(group) > 1:
            start = min(group, key=lambda extent: extent.first[:2])
            end = max(group, key=lambda extent: extent.last[:2])
            for earlier, extent in pairwise(group):
                extent.covered = max(earlier.last[:2], earlier.covered or earlier.last[:2])
        if before is not None and not follows(before, start):
            cycles, seconds = _offsets(before, start.first)
            cycle_offset, time_offset = cycle_offset + cycles, time_offset + seconds
        for extent in group:
            extent.group, extent.is_merged = number, len(group) > 1 or extent.is_scattered
            extent.cycle_offset = cycle_offset
            extent.time_offset = time_offset if extent.first.time < FIRST_DATE_S else 0.0
        before = end
    return [extent for group in groups for extent in group]


def _offsets(before: Extent, first: Row) -> tuple[int, float]:
    """Return what to add to the cycles and the time of a file that restarts them."""
    last, pause = before.last, _pause(before.last, first)
    cycles, seconds = 0, 0.0
    if last.cycle is not None and first.cycle is not None:
        if first.cycle > last.cycle:
            return 0, 0.0
        has_time = before.spans[0].order != Order.NO_TIME
        keeps_number = (
            first.cycle == last.cycle and not has_time and before.first.cycle != last.cycle
        )
        goes_on = (
            first.current * last.current > 0
            and _is_small_step(last, first)
            and 0 <= (pause or 0) <= _MAX_PAUSE_S
        )
        cycles = last.cycle - first.cycle + (not (goes_on or keeps_number))
    if first.time <= last.time < FIRST_DATE_S:
        mean_step = max(last.time - before.first.time, 0.0) / max(before.rows - 1, 1)
        gap = pause if pause is not None and pause > 0 else max(first.time, 0.0) or mean_step
        seconds = last.time + gap - first.time
    return cycles, seconds


def _position(row: Row) -> tuple[int, float]:
    return row.major, row.time


def _last(group: list[Extent]) -> Row:
    return max((extent.last for extent in group), key=_position)


def _pause(last: Row, first: Row) -> float | None:
    """Return the seconds between two rows by their dates, if they have dates."""
    return None if last.date is None or first.date is None else first.date - last.date


def _is_small_step(one: Row, other: Row) -> bool:
    return not abs(other.voltage - one.voltage) > _MAX_VOLTAGE_STEP_SHARE * abs(one.voltage)

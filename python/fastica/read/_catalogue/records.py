"""For `read` and `scan`: the catalogue of open sources, and their records as one table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import polars as pl

from fastica._util.streaming import batches_of
from fastica.read import names as n
from fastica.read._catalogue import Catalogue, build_catalogue
from fastica.read._catalogue.conventions import override_notes, overrides_for, with_overrides
from fastica.read._catalogue.dates import date_columns, with_dates
from fastica.read._catalogue.order import Arranger, Extent
from fastica.read._catalogue.placing import CYCLE_OFFSET, SORT_KEYS, shifted, with_sort_keys
from fastica.read._catalogue.spans import (
    Listed,
    Span,
    Summary,
    group_by_label,
    spans_of,
    summary_of,
)
from fastica.read._identifiers import cell_rank, clean_label
from fastica.read.opening import error_context
from fastica.read.options import ReadOptions
from fastica.read.reading import Note, Reading

# A source that stays on disk is summarised this many rows at a time.
_BLOCK_ROWS = 1 << 20
_CELL_RANK = "fastica:cell"


@dataclass(eq=False)
class OpenSource:
    """A file or a frame, with a function that opens it."""

    data: Any
    name: str | None
    key: str
    open: Callable[[ReadOptions], Reading]
    reading: Reading = field(init=False)
    records: pl.LazyFrame = field(init=False)
    summary: Summary = field(init=False)
    _starts: list[int] = field(init=False)
    # The label of each value of the cell column.
    labels: dict[str | None, str | None] = field(init=False)

    def open_with(self, options: ReadOptions, *, lazy: bool) -> None:
        """Open the source. Unless ``lazy``, its records are then in memory."""
        self.reading = self.open(options)
        with error_context(self.reading.name):
            self.records = self.reading.records if lazy else self.reading.records.collect().lazy()

    def survey(self, *, lazy: bool) -> None:
        """Summarise the records."""
        self.summary, self.labels = summary_of(self.reading), {}
        with error_context(self.reading.name):
            rows = self._needed()
            blocks = batches_of(rows, _BLOCK_ROWS) if lazy else [rows.collect(engine="in-memory")]
            self._starts = [0]
            for index, block in enumerate(blocks):
                if n.CELL in block.columns:
                    values = block[n.CELL].unique().cast(pl.String)
                    self.labels |= {value: clean_label(value) for value in values}
                records, labels, lengths = group_by_label(block)
                records = with_dates(records, self.reading, lengths)
                self.summary.blocks[index] = spans_of(records, labels, lengths, index)
                self._starts.append(self._starts[-1] + len(block))

    def rows_of(self, span: Span) -> pl.DataFrame:
        """Read the rows of a span again."""
        start, stop = self._starts[span.block : span.block + 2]
        block = self._needed().slice(start, stop - start).collect()
        records, labels, lengths = group_by_label(block)
        run = labels.index(span.label)
        return records.slice(sum(lengths[:run]), lengths[run])

    def _needed(self) -> pl.LazyFrame:
        names = self.reading.columns.keys() & {n.CELL, n.CYCLE, *n.MEASURED}
        return self.records.select(pl.selectors.by_name({*names, *date_columns(self.reading)}))


def catalogue_of(
    sources: list[OpenSource], options: ReadOptions, *, lazy: bool
) -> Catalogue | None:
    """Open the sources with their shared sign and units, and decide their catalogue if need be."""
    for source in sources:
        source.open_with(options, lazy=lazy)
    # One source with at most one identifier is right as it is, and need not leave the disk.
    first = sources[0].reading
    count = len(first.identifiers)
    has_folders = sources[0].name is not None and sources[0].data.partitions
    is_plain = not count or (lazy and count == 1 and cell_rank(first.identifiers[0]) is not None)
    if len(sources) == 1 and is_plain and not (has_folders or options.cell_from):
        return None
    for source in sources:
        source.survey(lazy=lazy)
    overrides = overrides_for({source.key: source.summary for source in sources})
    for source in sources:
        if changes := overrides.get(source.key):
            source.open_with(with_overrides(options, changes), lazy=lazy)
            source.survey(lazy=lazy)
            source.reading.notes.extend(Note(*note, True) for note in override_notes(changes))

    def load(source: Listed, span: Span) -> pl.DataFrame:
        return cast("OpenSource", source).rows_of(span)

    summaries = {source.key: source.summary for source in sources}
    return build_catalogue(sources, summaries, options, Arranger(load, {}))


def placed_records(sources: list[OpenSource], catalogue: Catalogue) -> Iterator[pl.LazyFrame]:
    """Yield each source's records with the names, cycles and time of the catalogue.

    Rows that belong to no cell stay, with a null ``cell``.
    """
    places: dict[str, dict[str | None, tuple[int, str, Extent]]] = {}
    for rank, life in enumerate(catalogue.lives):
        for extent in life.extents:
            places.setdefault(extent.source.key, {})[extent.label] = rank, life.cell, extent
    renumbers = any(extent.cycle_offset for life in catalogue.lives for extent in life.extents)
    for source in sources:
        labels = source.labels or {None: None}
        values = pl.Series(list(labels), dtype=pl.String)
        found = [places.get(source.key, {}).get(label) or (None,) * 3 for label in labels.values()]
        ranks, names, extents = map(list, zip(*found, strict=True))

        def spread(of_each: pl.Series, values: pl.Series = values) -> pl.Expr:
            if of_each.n_unique() == 1:
                return pl.lit(of_each[0], of_each.dtype)
            cell = pl.col(n.CELL).cast(pl.String)
            if of_each.equals(values):
                return cell
            return cell.replace_strict(values, of_each, return_dtype=of_each.dtype)

        records = shifted(source.records, extents, spread, renumbers=renumbers)
        if CYCLE_OFFSET in records.collect_schema():
            own = pl.col(n.CYCLE) - pl.col(CYCLE_OFFSET).cast(pl.Int64)
            records = records.with_columns(source_cycle=own).drop(CYCLE_OFFSET)
        if not catalogue.is_listed_in_order:
            records = with_sort_keys(records, extents, spread)
            records = records.with_columns(
                spread(pl.Series(ranks, dtype=pl.UInt32)).alias(_CELL_RANK)
            )
        cell = spread(pl.Series(names, dtype=pl.String)).alias(n.CELL)
        yield records.select(cell, pl.exclude(n.CELL))


def in_order(records: pl.LazyFrame, catalogue: Catalogue) -> pl.LazyFrame:
    """Sort the stacked `placed_records` if they need it, and drop rows that repeat."""
    if catalogue.is_listed_in_order:
        return records
    keys = [_CELL_RANK, *SORT_KEYS]
    records = records.sort(keys, maintain_order=True, nulls_last=True)
    if any(life.needs_merge for life in catalogue.lives):
        readings = [name for name in (n.VOLTAGE, n.CURRENT) if name in records.collect_schema()]
        records = records.unique([*keys, *readings], keep="first", maintain_order=True)
    return records.drop(keys)

"""The table of plateaus from sigmoid fits. Each plateau (a node) keeps its number over a life."""

from itertools import pairwise
from typing import TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats
from fastica._util.lists import explode
from fastica.curves import PLATEAU_COLUMNS, require_plateaus
from fastica.methods import Method

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_SHAPE = PLATEAU_COLUMNS.names()[1:]
_PLATEAU = pl.Struct(PLATEAU_COLUMNS)
# The weight of the newest fit in a node's moving average. It is small, so that one unusual cycle
# does not change which node is which.
_UPDATE_WEIGHT = 0.3
# The numbering starts from a typical fit, which is searched among this many fits at the start.
_MAX_FIRST_FITS = 5
# A fit is typical if its nodes overlap those of the next fit by this much, on average.
_MIN_TYPICAL_OVERLAP = 0.9


def plateaus_of(fits: Frame, method: Method) -> Frame:
    """Replace the ``fit`` column by a row for each plateau in it, by ascending voltage.

    In the first typical segment of each cell and direction, nodes are numbered by voltage. Every
    other node takes the number of the node that it resembles, because two nodes on one peak can
    swap places.
    """
    require_plateaus(method)
    if isinstance(fits, pl.DataFrame):
        return _table(fits)
    # A node's number depends on other rows, so no filter may be pushed below this.
    return fits.map_batches(
        _table,
        schema=_table(pl.DataFrame(schema=fits.collect_schema())).schema,
        predicate_pushdown=False,
        projection_pushdown=False,
        slice_pushdown=False,
    )


def _table(fits: pl.DataFrame) -> pl.DataFrame:
    decoded = pl.col("fit").str.json_decode(pl.Struct({"plateaus": pl.List(_PLATEAU)}))
    fits = fits.drop_nulls("fit").with_columns(fit=decoded.struct.field("plateaus"))
    counts = fits["fit"].list.len().to_numpy().astype(np.int64)
    firsts = np.cumsum(counts) - counts
    table = explode(fits, "fit").unnest("fit")
    if fits.is_empty():
        return table
    shapes = np.split(table.select(_SHAPE).to_numpy(), firsts[1:])
    numbers = np.empty(len(table), dtype=np.int64)
    for rows in fits.with_row_index().group_by("cell", "direction").agg("index")["index"]:
        tracker = _NodeTracker(_first_typical([shapes[row] for row in rows[:_MAX_FIRST_FITS]]))
        for row in rows:
            numbers[firsts[row] : firsts[row] + counts[row]] = tracker.number(shapes[row])
    return table.with_columns(node=pl.Series(numbers + 1))


def _first_typical(fits: list[Floats]) -> Floats:
    """Return the first typical fit. A partial charge or an extra node would shift all numbers."""
    for nodes, following in pairwise(fits):
        if _match(_overlap(nodes, following))[1] >= _MIN_TYPICAL_OVERLAP * max(
            len(nodes), len(following)
        ):
            return nodes
    return fits[0]


class _NodeTracker:
    """The nodes seen so far in one cell and direction, as rows of `_SHAPE`."""

    def __init__(self, typical: Floats) -> None:
        self._known = typical

    def number(self, nodes: Floats) -> NDArray[np.int64]:
        """Return the index of the known node that each of ``nodes`` continues, or a new index."""
        # Between distant check-ups, or at another current, all the plateaus shift together.
        shifts = [0.0]
        if len(nodes) == len(self._known):
            shifts.append(float(np.median(nodes[:, 0] - np.sort(self._known[:, 0]))))
        moved = [self._known + np.array([shift, 0.0, 0.0]) for shift in shifts]
        matches = [_match(_overlap(nodes, known)) for known in moved]
        best = max(range(len(shifts)), key=lambda k: matches[k][1])
        numbers, known = matches[best][0], moved[best]

        is_new = numbers < 0
        numbers[is_new] = len(known) + np.arange(is_new.sum())
        self._known = np.concatenate([known, nodes[is_new]])
        self._known[numbers] += _UPDATE_WEIGHT * (nodes - self._known[numbers])
        return numbers


def _overlap(ours: Floats, theirs: Floats) -> Floats:
    """Return the Bhattacharyya coefficient (0 to 1) of each pair of nodes, taken as Gaussians."""
    voltage, width, capacity = ours.T[:, :, None]
    other_voltage, other_width, other_capacity = theirs.T[:, None, :]
    # The variance of a logistic is π² / 3 times its width squared.
    distance = (voltage - other_voltage) / (np.pi * np.hypot(width, other_width))
    ratios = np.array([width / other_width, capacity / other_capacity])
    return np.asarray(np.sqrt(2 / (ratios + 1 / ratios)).prod(axis=0) * np.exp(-0.75 * distance**2))


def _match(overlap: Floats) -> tuple[NDArray[np.int64], float]:
    """Match rows to columns, largest overlap first. Return the columns (-1: none) and the sum."""
    columns, total = [-1] * len(overlap), 0.0
    for index in np.argsort(-overlap, axis=None, kind="stable").tolist():
        row, column = divmod(index, overlap.shape[1])
        if columns[row] < 0 and column not in columns:
            columns[row] = column
            total += overlap[row, column]
    return np.array(columns, dtype=np.int64), total

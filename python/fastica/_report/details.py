"""The data of each cell's charts, reduced so that the report stays small enough to send."""

import base64
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._batch.prefetch import in_parallel
from fastica._batch.queries import KEYS, among, rows_of
from fastica._batch.tables import TABLES
from fastica._util.arguments import Floats
from fastica._util.sampling import evenly_spaced, thin_groups
from fastica.archive import Results
from fastica.health import Model
from fastica.health._outliers.cells import segments_of
from fastica.health.batches import CurveBatch
from fastica.plot._tracks import named_tracks

# Limits for all drawn cells together. They keep the data under about 10 MB.
MAX_CELLS = 1000
_TOTAL_CURVES, _TOTAL_CURVE_POINTS = 10_000, 1_000_000
_TOTAL_CAPACITIES, _TOTAL_PEAKS, _TOTAL_ESTIMATES = 60_000, 80_000, 24_000
_TOTAL_EFFICIENCIES = 24_000
# A screen cannot show more than this for one cell in one direction.
_MAX_CURVES, _MAX_DOTS = 200, 3000
_BY_DIRECTION = ("cell", "direction")
# Straight parts of a curve get points too: this fraction of the mean density.
_MIN_POINT_DENSITY = 0.3
_INT16_MAX = 2**15 - 1


@dataclass(frozen=True)
class Details:
    """What the script draws of each cell, by its id, and a sentence on each reduction."""

    cells: dict[int, dict[str, Any]]
    reductions: list[str]


def chosen_cells(cells: pl.DataFrame, wanted: Sequence[int]) -> pl.DataFrame:
    """Return the ``wanted`` cells, and as many others, evenly spread, as there is room for."""
    ids = list(dict.fromkeys(wanted))[:MAX_CELLS]
    others = np.setdiff1d(np.arange(len(cells)), ids)
    return cells[sorted([*ids, *others[evenly_spaced(len(others), MAX_CELLS - len(ids))].tolist()])]


def read_details(results: Results, cells: pl.DataFrame, model: Model | None) -> Details:
    """Read and encode the capacities, curves, peaks, SOH and efficiencies of ``cells``."""
    # The efficiencies need every cycle of each cell, which takes as long as all the rest.
    calls = [partial(read, results, cells) for read in (partial(_read, model=model), _efficiencies)]
    details, efficiencies = in_parallel(calls, threads=2)
    for index, series in efficiencies.cells.items():
        details.cells[index] |= series
    return Details(details.cells, details.reductions + efficiencies.reductions)


def _read(results: Results, cells: pl.DataFrame, model: Model | None) -> Details:
    drawn: dict[str, dict[str, Any]] = {
        name: {"main_direction": direction, "capacity": [], "curves": [], "tracks": [], "soh": None}
        for name, direction in cells["cell", "direction"].iter_rows()
    }
    for name, cell in drawn.items():
        if (unit := results._sizes.unit_for([name])).is_specific:
            cell["unit"] = unit.per_ah, unit.label("(Ah)").strip("()")
    series_count, total = 2 * len(cells), int(cells["segments"].sum())
    max_curves = min(_MAX_CURVES, _TOTAL_CURVES // series_count)
    max_dots = min(_MAX_DOTS, _TOTAL_CAPACITIES // series_count)
    max_points = _TOTAL_CURVE_POINTS // min(total, max_curves * series_count)
    curves = dots = tracked = coarse = 0
    soh_reduced = False
    for segments in segments_of(results.segments, cells):
        sampled = thin_groups(segments, max_dots, over=("id", "direction"))
        dots += len(sampled)
        for (name, direction), rows in sampled.group_by(_BY_DIRECTION, maintain_order=True):
            varies = 2 * rows["varies"].sum() > len(rows)
            series = {"x": rows["cycle"].to_list(), "y": rounded(rows["total_ah"])}
            drawn[name]["capacity"].append({"direction": direction, "varies": varies} | series)
        for name, curve, buckets in _curves(
            results, thin_groups(sampled, max_curves, over=_BY_DIRECTION), max_points
        ):
            drawn[name]["curves"].append(curve)
            curves, coarse = curves + 1, coarse + (buckets > max_points)
        peaks, count = _peaks(results, sampled, _TOTAL_PEAKS // series_count)
        tracked += count
        for name, track in _tracks(peaks):
            drawn[name]["tracks"].append(track)
        if model is not None:
            estimates = _estimates(results, segments, model)
            kept = thin_groups(
                estimates, min(_MAX_DOTS, _TOTAL_ESTIMATES // len(cells)), over=("cell",)
            )
            soh_reduced |= len(kept) < len(estimates)
            for (name,), rows in kept.group_by("cell"):
                drawn[name]["soh"] = _soh(rows)
    counts = {"Curves": curves, "Capacities": dots, "Peaks": tracked}
    reductions = [
        f"{what} are shown for {count:,} of the {total:,} half cycles of the drawn cells, "
        "evenly spread over each cell's life."
        for what, count in counts.items()
        if count < total
    ]
    if coarse:
        reductions.append(
            f"{coarse:,} curves are drawn through at most {max_points:,} of their points."
        )
    if soh_reduced:
        reductions.append("State of health is estimated for every cycle, but only some are shown.")
    return Details(dict(zip(cells["id"], drawn.values(), strict=True)), reductions)


def _efficiencies(results: Results, cells: pl.DataFrame) -> Details:
    """Return the efficiencies of each cell's complete cycles."""
    columns = "coulombic_efficiency", "energy_efficiency"
    ids = dict(cells["cell", "id"].iter_rows())
    cycles = results._of_cells(list(ids)).cycles().select("cell", "cycle", *columns)
    complete = cycles.drop_nulls(columns[0]).collect()
    kept = thin_groups(complete, min(_MAX_DOTS, _TOTAL_EFFICIENCIES // len(ids)), over=("cell",))
    drawn = {}
    for (name,), rows in kept.group_by("cell"):
        percent = {column: rounded(100 * rows[column].to_numpy()) for column in columns}
        drawn[ids[name]] = {"efficiency": {"x": rows["cycle"].to_list(), **percent}}
    reduction = "Efficiencies are shown for only some cycles, evenly spread."
    return Details(drawn, [reduction] if len(kept) < len(complete) else [])


def rounded(values: pl.Series | Floats) -> list[float | None]:
    """Round to five digits for JSON, with null for those that are not finite."""
    numbers = np.asarray(values, dtype=np.float64).tolist()
    return [float(f"{number:.5g}") if abs(number) < 1e300 else None for number in numbers]


def _curves(
    results: Results, rows: pl.DataFrame, max_points: int
) -> Iterator[tuple[str, list[Any], int]]:
    """Yield the cell of each curve, the curve as the script takes it, and its number of buckets."""
    found = results._rows_of("curves", rows["segment"], ["start_v", "step_v", "dqdv"])
    curves = CurveBatch(found)
    starts, buckets = curves.offsets[:-1], np.diff(curves.offsets)
    tops = np.maximum.reduceat(np.abs(curves.values), starts)
    tops[tops == 0] = 1.0
    shapes = curves.values / tops.repeat(buckets)
    kept = _outlines(shapes, curves.offsets, max_points)
    ends = np.searchsorted(kept, curves.offsets)
    owner = np.arange(len(starts)).repeat(np.diff(ends))
    # A point is two 16-bit numbers: its grid position, and its fraction of the maximum.
    strides = np.maximum(1.0, (buckets - 1) / _INT16_MAX)
    points = np.column_stack([(kept - starts[owner]) / strides[owner], shapes[kept] * _INT16_MAX])
    points = points.round().astype("<i2")
    scales = np.column_stack([curves.start_v, curves.step_v * strides, tops / _INT16_MAX]).tolist()
    for k, (name, direction, cycle) in enumerate(rows["cell", "direction", "cycle"].iter_rows()):
        encoded = base64.b64encode(points[ends[k] : ends[k + 1]].tobytes()).decode()
        short_scales = (float(f"{value:.7g}") for value in scales[k])
        yield name, [direction == "charge", cycle, *short_scales, encoded], int(buckets[k])


def _outlines(shapes: Floats, offsets: NDArray[np.intp], limit: int) -> NDArray[np.intp]:
    """Pick at most ``limit`` points of each curve: its ends, its top, and more where it bends.

    The curves lie end to end in ``shapes``, and the top of each is 1.
    """
    starts, lasts, buckets = offsets[:-1], offsets[1:] - 1, np.diff(offsets)

    def totals(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, starts).repeat(buckets))

    bend = np.sqrt(np.abs(np.diff(shapes, 2, prepend=0.0, append=0.0)))
    bend[starts] = bend[lasts] = 0.0
    density = bend + _MIN_POINT_DENSITY * totals(bend) / buckets.repeat(buckets) + 1e-12
    # A point is kept where the running count passes a whole number.
    count = np.floor(np.cumsum(density * (limit - 4) / totals(density)))
    is_kept = (np.diff(count, prepend=0.0) > 0) | (buckets <= limit).repeat(buckets)
    tops = np.append(np.flatnonzero(shapes == 1.0), lasts[-1])
    is_kept[np.r_[starts, lasts, tops[np.searchsorted(tops, starts)]]] = True
    return np.flatnonzero(is_kept)


def _peaks(results: Results, rows: pl.DataFrame, limit: int) -> tuple[pl.DataFrame, int]:
    """Return about ``limit`` peaks per cell and direction, and the number of their segments."""
    columns = ["segment", "track", "voltage_v", "height", "prominence"]
    peaks = results._rows_of("peaks", rows["segment"], columns).join(rows[list(KEYS)], "segment")
    if len(peaks) > limit * rows.n_unique(_BY_DIRECTION):
        rows = thin_groups(rows, max(2, limit * len(rows) // len(peaks)), over=_BY_DIRECTION)
        peaks = rows_of(peaks, rows["segment"])
    return peaks, len(rows)


def _tracks(peaks: pl.DataFrame) -> Iterator[tuple[str, dict[str, Any]]]:
    tracks = named_tracks(peaks).group_by(*_BY_DIRECTION, "rank", "name", maintain_order=True)
    for cell, direction, rank, name, cycles, *values in tracks.agg(
        "cycle", "voltage_v", "height"
    ).iter_rows():
        voltage, height = map(rounded, values)
        track = {"direction": direction, "rank": rank, "name": name.removeprefix(f"{direction}, ")}
        yield cell, track | {"x": cycles, "voltage": voltage, "height": height}


def _estimates(results: Results, segments: pl.DataFrame, model: Model) -> pl.DataFrame:
    """Estimate every cycle of these cells, since an estimate may depend on earlier cycles."""
    own = among(segments["segment"])
    tables = {name: getattr(results, name).filter(own) for name in TABLES}
    return model.predict(dataclasses.replace(results, **tables))


def _soh(rows: pl.DataFrame) -> dict[str, Any]:
    reasons = rows["reason"].drop_nulls().mode().sort()
    return {
        "x": rows["cycle"].to_list(),
        **{name: rounded(100 * rows[name]) for name in ("soh", "soh_low", "soh_high")},
        "out_of_range": rows["out_of_range"].arg_true().to_list(),
        "reason": reasons[0] if len(reasons) else None,
    }

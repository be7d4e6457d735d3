"""The cells that the report draws in full, thinned to fit a file that can be passed on."""

import base64
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._batch.queries import among, rows_of
from fastica._batch.tables import Tables
from fastica._util.arguments import Floats
from fastica._util.sampling import evenly_spaced, thin_groups
from fastica.archive import Results
from fastica.health import Model
from fastica.health._outliers.cells import segments_of
from fastica.plot._tracks import named_tracks

# What all drawn cells share. Together these come to about 10 MB at most.
MAX_CELLS = 1000
_CURVES, _CURVE_POINTS = 10_000, 1_000_000
_CAPACITIES, _PEAKS, _ESTIMATES = 60_000, 80_000, 24_000
# More than this of one cell in one direction cannot be told apart on a screen.
_MAX_CURVES, _MAX_DOTS = 200, 3000
_WAY = ("cell", "direction")
_LEVELS = 2**15 - 1


@dataclass(frozen=True)
class Details:
    """What the script draws of each cell, by its id, and a sentence on each thing thinned."""

    cells: dict[int, dict[str, Any]]
    thinned: list[str]


def chosen_cells(cells: pl.DataFrame, wanted: Sequence[int]) -> pl.DataFrame:
    """Return the ``wanted`` cells, and as many others, evenly spread, as there is room for."""
    ids = list(dict.fromkeys(wanted))[:MAX_CELLS]
    others = np.setdiff1d(np.arange(len(cells)), ids)
    return cells[sorted([*ids, *others[evenly_spaced(len(others), MAX_CELLS - len(ids))].tolist()])]


def details(results: Results, cells: pl.DataFrame, model: Model | None) -> Details:
    """Read and encode the capacities, curves, peaks and SOH of ``cells``."""
    drawn: dict[str, dict[str, Any]] = {
        name: {"followed": direction, "capacity": [], "curves": [], "tracks": [], "soh": None}
        for name, direction in cells["cell", "direction"].iter_rows()
    }
    ways, total = 2 * len(cells), int(cells["segments"].sum())
    most_curves = min(_MAX_CURVES, _CURVES // ways)
    most_dots = min(_MAX_DOTS, _CAPACITIES // ways)
    most_points = _CURVE_POINTS // min(total, most_curves * ways)
    curves = dots = tracked = coarse = 0
    soh_thinned = False
    for segments in segments_of(results.segments, cells):
        dotted = thin_groups(segments, most_dots, over=_WAY)
        dots += len(dotted)
        for (name, direction), rows in dotted.group_by(_WAY, maintain_order=True):
            varies = 2 * rows["varies"].sum() > len(rows)
            series = {"x": rows["cycle"].to_list(), "y": short(rows["total_ah"])}
            drawn[name]["capacity"].append({"direction": direction, "varies": varies} | series)
        for name, curve, buckets in _curves(
            results, thin_groups(segments, most_curves, over=_WAY), most_points
        ):
            drawn[name]["curves"].append(curve)
            curves, coarse = curves + 1, coarse + (buckets > most_points)
        peaks, count = _peaks(results, dotted, _PEAKS // ways)
        tracked += count
        for name, track in _tracks(peaks):
            drawn[name]["tracks"].append(track)
        if model is not None:
            estimates = _estimates(results, segments, model)
            kept = thin_groups(estimates, min(_MAX_DOTS, _ESTIMATES // len(cells)), over=("cell",))
            soh_thinned |= len(kept) < len(estimates)
            for (name,), rows in kept.group_by("cell"):
                drawn[name]["soh"] = _soh(rows)
    counts = {"curves": curves, "capacities": dots, "curves' peaks": tracked}
    thinned = [
        f"{count:,} of the drawn cells' {total:,} {what} are shown, evenly spread over each life."
        for what, count in counts.items()
        if count < total
    ]
    if coarse:
        thinned.append(
            f"{coarse:,} curves are drawn through at most {most_points:,} of their points."
        )
    if soh_thinned:
        thinned.append("State of health is estimated for every cycle, and shown for some.")
    return Details(dict(zip(cells["id"], drawn.values(), strict=True)), thinned)


def short(values: pl.Series | Floats) -> list[float | None]:
    """Return numbers that are short in JSON, with null for those that are not finite."""
    numbers = np.asarray(values, dtype=np.float64).tolist()
    return [float(f"{number:.5g}") if abs(number) < 1e300 else None for number in numbers]


def _curves(
    results: Results, rows: pl.DataFrame, most_points: int
) -> Iterator[tuple[str, list[Any], int]]:
    found = rows_of(results.curves.select("segment", "start_v", "step_v", "dqdv"), rows["segment"])
    table = rows.join(found, on="segment", maintain_order="left")
    columns = table["cell", "direction", "cycle", "start_v", "step_v", "dqdv"]
    for name, direction, cycle, start, step, values in zip(*columns, strict=True):
        dqdv = values.to_numpy()
        top = float(np.abs(dqdv).max()) or 1.0
        kept = _outline(dqdv / top, most_points)
        # Each point is two 16-bit numbers: its place in the range, and its share of the top.
        stride = max(1.0, (len(dqdv) - 1) / _LEVELS)
        points = np.column_stack([kept / stride, dqdv[kept] / top * _LEVELS]).round().astype("<i2")
        scales = (float(f"{value:.7g}") for value in (start, step * stride, top / _LEVELS))
        curve = [direction == "charge", cycle, *scales, base64.b64encode(points.tobytes()).decode()]
        yield name, curve, len(dqdv)


def _outline(shape: Floats, most: int) -> NDArray[np.intp]:
    """Return the places of at most ``most`` points: the top, and others densest where it bends."""
    if len(shape) <= most:
        return np.arange(len(shape))
    bend = np.sqrt(np.abs(np.diff(shape, 2)))
    effort = np.cumsum(bend + 0.3 * bend.mean() + 1e-12)
    inner = np.searchsorted(effort, np.arange(1, most - 2) * (effort[-1] / (most - 2))) + 1
    return np.unique(np.append(inner, [0, shape.argmax(), len(shape) - 1]))


def _peaks(results: Results, rows: pl.DataFrame, most: int) -> tuple[pl.DataFrame, int]:
    """Return about ``most`` peaks a cell and direction, and of how many segments they are."""
    columns = (
        "segment",
        "cell",
        "cycle",
        "direction",
        "track",
        "voltage_v",
        "height",
        "prominence",
    )
    peaks = rows_of(results.peaks.select(columns), rows["segment"])
    if len(peaks) > most * rows.n_unique(_WAY):
        rows = thin_groups(rows, max(2, most * len(rows) // len(peaks)), over=_WAY)
        peaks = rows_of(peaks, rows["segment"])
    return peaks, len(rows)


def _tracks(peaks: pl.DataFrame) -> Iterator[tuple[str, dict[str, Any]]]:
    tracks = named_tracks(peaks).group_by(*_WAY, "rank", "name", maintain_order=True)
    for cell, direction, rank, name, cycles, *values in tracks.agg(
        "cycle", "voltage_v", "height"
    ).iter_rows():
        voltage, height = map(short, values)
        track = {"direction": direction, "rank": rank, "name": name.removeprefix(f"{direction}, ")}
        yield cell, track | {"x": cycles, "voltage": voltage, "height": height}


def _estimates(results: Results, segments: pl.DataFrame, model: Model) -> pl.DataFrame:
    """Estimate every cycle of these cells, since an estimate may rest on the cycles before it."""
    own = among(segments["segment"])
    tables = {name: getattr(results, name).filter(own) for name in Tables._fields}
    return model.predict(dataclasses.replace(results, **tables))


def _soh(rows: pl.DataFrame) -> dict[str, Any]:
    reasons = rows["reason"].drop_nulls().mode().sort()
    return {
        "x": rows["cycle"].to_list(),
        **{name: short(100 * rows[name]) for name in ("soh", "soh_low", "soh_high")},
        "doubtful": rows["out_of_range"].arg_true().to_list(),
        "reason": reasons[0] if len(reasons) else None,
    }

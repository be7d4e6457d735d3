"""Find the cells that age differently, by robust scores against similar cells of the same age."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastica.health._outliers.history import FleetHistory, by_age
from fastica.health._statistics import MAD_TO_SIGMA, MIN_PEERS

# Among fewer cells than this the spread is so uncertain that only a large difference is found.
_FEW_PEERS = 8
# The scale is widened by the factor 1 + this / cells, for the same reason.
_SMALL_GROUP_ALLOWANCE = 2
# Cells are similar if the ends of their voltage ranges agree within these fractions of the range.
# Little charge lies near the bottom, so that end matters less.
_BOTTOM_TOLERANCE, _TOP_TOLERANCE = 0.35, 0.2
# This bounds the time for a fleet in which every cell has a different voltage range.
_MAX_GROUPS = 100
# Even in a uniform fleet, cells may differ by this fraction of their usual ageing.
_MIN_RELATIVE_SPREAD = 0.1
# Smaller differences have no practical meaning. They are fractions of the capacity, of the
# voltage and of a peak.
_MIN_SCALE = {"capacity": 0.005, "resistance": 0.001, "peak": 0.05}
# If cells scatter normally, about one fleet in this many has a false finding.
_FLEETS_PER_FALSE_FINDING = 1000
# A reason quotes the last age at which the gap to the fleet keeps this fraction of its size.
_LASTING_GAP = 0.7
# A cell has recovered if the gap falls below this fraction of its largest size.
_RECOVERED_GAP = 0.3
# A change is sudden if one step makes this fraction of the gap. It is a knee if the gap lies this
# fraction below a straight line. Either needs this many points.
_SUDDEN_STEP, _KNEE_DEPTH, _MIN_ONSET_POINTS = 0.6, 0.25, 4
# A peak that has lost this fraction is described as vanished.
_VANISHED = 0.95


@dataclass(frozen=True)
class Finding:
    """An unusual cell. Its ``score`` is in robust standard deviations."""

    id: int
    cell: str
    score: float
    reasons: list[str]


@dataclass(frozen=True)
class Findings:
    """The ``worst`` of the ``count`` unusual cells, and the ids of all ``compared`` cells."""

    worst: list[Finding]
    count: int
    compared: frozenset[int]

    @property
    def has_few_peers(self) -> bool:
        """Whether so few cells were compared that only a large difference can be found."""
        return len(self.compared) < _FEW_PEERS


def find(fleet: FleetHistory, max_explained: int | None = None) -> Findings:
    """Compare each cell's measures of ageing with those of similar cells, and explain the worst."""
    compared, outliers = set[int](), []
    for peers in _groups(fleet.cells):
        for measure, history in fleet.measures.items():
            history = history.filter(pl.col("id").is_in(peers["id"].implode()))
            if history["id"].n_unique() >= MIN_PEERS:
                unit = abs(peers["high_v"][0]) if measure == "resistance" else 1
                scored = _scored(history, _MIN_SCALE[measure] * unit).filter(pl.col("age") > 0)
                compared.update(scored["id"].unique())
                unusual = pl.col("score") > score_limit(len(peers))
                scored = scored.with_columns(measure=pl.lit(measure), unusual=unusual)
                outliers.append(scored.filter(pl.col("unusual").any().over("id")))
    if not outliers:
        return Findings([], 0, frozenset())
    rows = pl.concat(outliers)
    ranked = (
        rows.group_by("id").agg(pl.col("score").max()).sort("score", "id", descending=[True, False])
    )
    worst, by_cell = [], rows.partition_by("id", as_dict=True)
    for index, score in ranked[:max_explained].iter_rows():
        cell = fleet.cells.row(index, named=True)
        histories = by_cell[index,].partition_by("measure")
        histories.sort(key=lambda history: -history["score"].to_numpy().max())
        reasons = [_reason(cell, history) + _recovery(history) for history in histories]
        worst.append(Finding(index, cell["cell"], score, reasons))
    return Findings(worst, len(ranked), frozenset(compared))


def score_limit(cells: int) -> float:
    """Return the score above which a cell is unusual in a group of this size."""
    return float(np.sqrt(2 * np.log(_FLEETS_PER_FALSE_FINDING * cells)))


def _groups(cells: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Group by voltage range, which separates chemistries, packs and depths of cycling."""
    low, high = pl.col("low_v"), pl.col("high_v")
    rest = cells.drop_nulls("low_v").sort(low + high, "id")
    for _ in range(_MAX_GROUPS):
        if len(rest) < MIN_PEERS:
            return
        bottom, top = rest["low_v", "high_v"].row(len(rest) // 2)
        width = top - bottom
        similar = ((low - bottom).abs() <= _BOTTOM_TOLERANCE * width) & (
            (high - top).abs() <= _TOP_TOLERANCE * width
        )
        yield rest.filter(similar)
        rest = rest.filter(~similar)


def _scored(history: pl.DataFrame, min_scale: float) -> pl.DataFrame:
    """Add the ``usual`` value at each age and the ``score``; drop ages that too few cells reach."""
    ages, values = by_age(history)
    count = np.isfinite(values).sum(axis=0)
    usual = np.nanmedian(values, axis=0)
    spread = MAD_TO_SIGMA * np.nanmedian(np.abs(values - usual), axis=0)
    spread = np.maximum(spread, _MIN_RELATIVE_SPREAD * np.abs(usual))
    scale = np.hypot(spread, min_scale) * (1 + _SMALL_GROUP_ALLOWANCE / count)
    age = history["age"].to_numpy()
    history = history.with_columns(
        usual=np.interp(age, ages, usual), scale=np.interp(age, ages, scale)
    )
    score = (pl.col("value") - pl.col("usual")) / (
        pl.col("scale") ** 2 + pl.col("noise") ** 2
    ).sqrt()
    return history.with_columns(score=score).filter(np.interp(age, ages, count) >= MIN_PEERS)


def _reason(cell: dict[str, Any], history: pl.DataFrame) -> str:
    """Say what is wrong, at the last age at which it shows, and how it started."""
    gap = history["value"] - history["usual"]
    lasts = gap >= _LASTING_GAP * gap.filter(history["unusual"])[-1]
    history = history.head(lasts.arg_true()[-1] + 1)
    last = history.row(-1, named=True)
    value, usual, when = last["value"], last["usual"], f"in cycle {last['cycle']:,}"
    sudden, start = _onset(history)
    if last["measure"] == "capacity":
        how = f"{'drops suddenly' if sudden else 'has a knee'} near {start}"
        return (
            f"Capacity is {100 * (1 - value):.0f} % of its first value {when}; similar cells have "
            f"{100 * (1 - usual):.0f} %. It {how if start else 'fades faster throughout'}."
        )
    if last["measure"] == "resistance":
        how = f"jumped near {start}" if sudden else "has risen" + f" since {start}" * bool(start)
        way = "up" if cell["direction"] == "charge" else "down"
        return (
            f"Resistance {how}: the {cell['direction']} peaks have moved {way} by "
            f"{1000 * value:,.0f} mV {when}; in similar cells, by {round(1000 * usual):,} mV."
        )
    state = "has vanished" if value > _VANISHED else f"is down to {100 * (1 - value):.0f} %"
    return (
        f"The {cell['direction']} peak at {last['faded_v']:#.3g} V {state} {when}; "
        f"in similar cells, the most faded peak keeps {100 * (1 - usual):.0f} %."
    )


def _recovery(history: pl.DataFrame) -> str:
    """Say when the gap to the fleet closed again, if it stayed closed to the end."""
    gap = history["value"] - history["usual"]
    is_open = history["unusual"] | (gap > _RECOVERED_GAP * gap.to_numpy().max())
    later = history["cycle"][is_open.arg_true()[-1] + 1 :]
    return f" It had recovered by cycle {later[0]:,}." if len(later) else ""


def _onset(history: pl.DataFrame) -> tuple[bool, str]:
    """Return whether the gap to the fleet opened suddenly, and when; "" if it grew steadily."""
    cycle, age = history["cycle"].to_numpy(), history["age"].to_numpy()
    gap = (history["value"] - history["usual"]).to_numpy()
    if len(gap) < _MIN_ONSET_POINTS:
        return False, ""
    steps = np.diff(gap)
    if steps.max() > _SUDDEN_STEP * gap[-1]:
        return True, f"cycle {cycle[steps.argmax() + 1]:,}"
    # A knee lies furthest below the straight line from the start to the end.
    depth = gap[-1] * age / age[-1] - gap
    return False, f"cycle {cycle[depth.argmax()]:,}" if depth.max() > _KNEE_DEPTH * gap[-1] else ""

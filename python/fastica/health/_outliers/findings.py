"""The cells that age unlike the rest: robust scores against like cells of the same age."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fastica.health._outliers.survey import Survey, by_age

MIN_PEERS = 3
# Cells are alike if the ends of their voltage ranges agree to these shares of the range. Little
# charge lies near the bottom, so that end matters less.
_SAME_BOTTOM, _SAME_TOP = 0.35, 0.2
_MAX_GROUPS = 100
# However alike a fleet is, its cells may differ by this share of their usual ageing, and by this
# much outright: a share of the capacity, of the voltage, and of a peak.
_MIN_SPREAD = 0.1
_MIN_SCALE = {"capacity": 0.005, "resistance": 0.001, "peak": 0.05}
# About one fleet in this many of normally scattered cells has a false finding.
_FLEETS_PER_FALSE_FINDING = 1000


@dataclass(frozen=True)
class Finding:
    """A cell that stands out, by ``score`` robust standard deviations."""

    id: int
    cell: str
    score: float
    reasons: list[str]


@dataclass(frozen=True)
class Findings:
    """The ``worst`` of the ``count`` cells that stand out, and the ids of all ``compared``."""

    worst: list[Finding]
    count: int
    compared: frozenset[int]


def find(survey: Survey, max_explained: int | None = None) -> Findings:
    """Compare each cell's signs of ageing with those of similar cells, and explain the worst."""
    compared, outliers = set[int](), []
    for peers in _groups(survey.cells):
        for sign, history in survey.signs.items():
            history = history.filter(pl.col("id").is_in(peers["id"].implode()))
            if history["id"].n_unique() >= MIN_PEERS:
                unit = abs(peers["high_v"][0]) if sign == "resistance" else 1
                scored = _scored(history, _MIN_SCALE[sign] * unit).filter(pl.col("age") > 0)
                compared.update(scored["id"].unique())
                limit = np.sqrt(2 * np.log(_FLEETS_PER_FALSE_FINDING * len(peers)))
                scored = scored.with_columns(sign=pl.lit(sign), out=pl.col("score") > limit)
                outliers.append(scored.filter(pl.col("out").any().over("id")))
    if not outliers:
        return Findings([], 0, frozenset())
    rows = pl.concat(outliers)
    ranked = (
        rows.group_by("id").agg(pl.col("score").max()).sort("score", "id", descending=[True, False])
    )
    worst, by_cell = [], rows.partition_by("id", as_dict=True)
    for index, score in ranked[:max_explained].iter_rows():
        cell = survey.cells.row(index, named=True)
        signs = by_cell[index,].partition_by("sign")
        signs.sort(key=lambda sign: -sign["score"].to_numpy().max())
        worst.append(Finding(index, cell["cell"], score, [_reason(cell, sign) for sign in signs]))
    return Findings(worst, len(ranked), frozenset(compared))


def _groups(cells: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Group by voltage range, which separates chemistries, packs and depths of cycling."""
    low, high = pl.col("low_v"), pl.col("high_v")
    rest = cells.drop_nulls("low_v").sort(low + high, "id")
    for _ in range(_MAX_GROUPS):
        if len(rest) < MIN_PEERS:
            return
        bottom, top = rest["low_v", "high_v"].row(len(rest) // 2)
        span = top - bottom
        alike = ((low - bottom).abs() <= _SAME_BOTTOM * span) & (
            (high - top).abs() <= _SAME_TOP * span
        )
        yield rest.filter(alike)
        rest = rest.filter(~alike)


def _scored(history: pl.DataFrame, least_scale: float) -> pl.DataFrame:
    """Add the ``usual`` value at each age and the ``score``; drop ages that too few cells reach."""
    ages, values = by_age(history)
    count = np.isfinite(values).sum(axis=0)
    usual = np.nanmedian(values, axis=0)
    spread = 1.4826 * np.nanmedian(np.abs(values - usual), axis=0)
    # A few cells say little of the spread, so allow more.
    scale = np.hypot(np.maximum(spread, _MIN_SPREAD * np.abs(usual)), least_scale) * (1 + 2 / count)
    age = history["age"].to_numpy()
    history = history.with_columns(
        usual=np.interp(age, ages, usual), scale=np.interp(age, ages, scale)
    )
    score = (pl.col("value") - pl.col("usual")) / (
        pl.col("scale") ** 2 + pl.col("noise") ** 2
    ).sqrt()
    return history.with_columns(score=score).filter(np.interp(age, ages, count) >= MIN_PEERS)


def _reason(cell: dict[str, Any], history: pl.DataFrame) -> str:
    """Say what is wrong at the last age at which it shows, and how it came about."""
    gap = history["value"] - history["usual"]
    history = history.head((gap >= 0.7 * gap.filter(history["out"])[-1]).arg_true()[-1] + 1)
    last = history.row(-1, named=True)
    value, usual, at = last["value"], last["usual"], f"cycle {last['cycle']:,}"
    sudden, start = _onset(history)
    if last["sign"] == "capacity":
        how = f"{'a drop' if sudden else 'a knee'} near {start}" if start else "a faster fade"
        return (
            f"Capacity is down to {100 * (1 - value):.0f} % by {at}, "
            f"against the fleet's {100 * (1 - usual):.0f} %: {how}."
        )
    if last["sign"] == "resistance":
        how = f"jumped near {start}" if sudden else "has risen" + f" since {start}" * bool(start)
        way = "up" if cell["direction"] == "charge" else "down"
        return (
            f"Resistance {how}: the {cell['direction']} peaks are {way} by {1000 * value:,.0f} mV "
            f"at {at}, against the fleet's {round(1000 * usual):,} mV."
        )
    state = "has vanished" if value > 0.95 else f"is down to {100 * (1 - value):.0f} %"
    return (
        f"The {cell['direction']} peak at {last['faded_v']:#.3g} V {state} by {at}, "
        f"when the fleet's most faded peak keeps {100 * (1 - usual):.0f} %."
    )


def _onset(history: pl.DataFrame) -> tuple[bool, str]:
    """Return whether the gap to the fleet opened at once, and when; "" if it grew all along."""
    cycle, age = history["cycle"].to_numpy(), history["age"].to_numpy()
    gap = (history["value"] - history["usual"]).to_numpy()
    if len(gap) < 4:
        return False, ""
    steps = np.diff(gap)
    if steps.max() > 0.6 * gap[-1]:
        return True, f"cycle {cycle[steps.argmax() + 1]:,}"
    # A knee lies furthest below the straight line from the start to the end.
    sag = gap[-1] * age / age[-1] - gap
    return False, f"cycle {cycle[sag.argmax()]:,}" if sag.max() > 0.25 * gap[-1] else ""

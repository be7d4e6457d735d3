"""``fastica bench``."""

import importlib
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
import typer

from fastica import kernels, reference
from fastica._util.arguments import Floats
from fastica.cli.console import progress_bar, say, show
from fastica.curves import ica
from fastica.errors import InputError, MissingExtraError
from fastica.read import read
from fastica.simulate import fleet

app = typer.Typer()

_BUDGET_S = 0.2
_SVR_POINTS = 300
_SPLINE_P = 1e-6
_MIN_SAMPLES = 50


class _Race(NamedTuple):
    """``run`` does the work with the kernels or their twins; ``peers`` with other libraries."""

    work: str
    run: Callable[[ModuleType], Any]
    peers: dict[str, Callable[[ModuleType], Any]]
    has_twin: bool = True


@app.command()
def bench(
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="Use its longest run of current.")
    ] = None,
    samples: Annotated[
        int, typer.Option(min=_MIN_SAMPLES, max=1_000_000, help="Of the simulated charge.")
    ] = 36_000,
) -> None:
    """Time the Rust kernels beside plain Python, and beside any peers that are installed."""
    voltage, capacity = _longest_run(read(file) if file else _simulated(samples))
    races, rows = list(_races(voltage, capacity)), []
    with progress_bar("Timing") as update, warnings.catch_warnings(action="ignore"):
        for done, race in enumerate(races):
            update(done, len(races), race.work)
            ours = _best_seconds(partial(race.run, kernels))
            for rival, call in _rivals(race):
                try:
                    theirs = _best_seconds(call)
                except MissingExtraError:
                    continue
                rows.append((race.work, 1e3 * ours, rival, 1e3 * theirs, f"{theirs / ours:,.1f}x"))
    say(f"{len(voltage):,} samples of {file or 'a simulated charge'}, one thread, best times\n")
    show(
        pl.DataFrame(
            rows, schema=["work", "fastica ms", "against", "its ms", "ratio"], orient="row"
        )
    )


def _simulated(samples: int) -> pl.DataFrame:
    return fleet(1, 1, samples=samples, noise_v=5e-4, discharge=False).records


def _longest_run(records: pl.DataFrame) -> tuple[Floats, Floats]:
    """Return the voltage and capacity of the most rows in a row with about the same current."""
    if "current_a" in records.columns and "time_s" in records.columns:
        records = records.drop_nulls(["time_s", "voltage_v", "current_a"])
        current = pl.col("current_a")
        changes = (current.diff().abs() > 0.05 * current.abs()) | (pl.col("time_s").diff() < 0)
        runs = records.with_columns(run=changes.fill_null(True).cum_sum()).filter(current != 0)
        run = runs.filter(pl.col("run") == pl.col("run").mode().min())
        capacity = (pl.col("time_s").diff().fill_null(0) * current.abs() / 3600).cum_sum()
        records = run.with_columns(capacity_ah=capacity)
    voltage, charge = records.select("voltage_v", "capacity_ah").drop_nulls().drop_nans()
    if len(voltage) < _MIN_SAMPLES:
        raise InputError(f"there is no run of {_MIN_SAMPLES} samples at one current to time")
    return voltage.to_numpy(), charge.to_numpy()


def _races(voltage: Floats, capacity: Floats) -> Iterator[_Race]:
    index = np.arange(float(len(voltage)))
    start, step, bins = float(voltage.min()), float(np.ptp(voltage)) / 1199.5, 1200
    span = start, start + bins * step
    counts = kernels.count_levels(voltage, start=start, step=step, bins=bins).astype(np.float64)
    smoothed = kernels.smooth(counts, "gauss5")
    window = min(951, len(voltage) // 4 | 1)
    state = np.linspace(0, 1, _SVR_POINTS)
    thinned = np.interp(state * index[-1], index, voltage)

    yield _Race(
        "count_levels",
        lambda ours: ours.count_levels(voltage, start=start, step=step, bins=bins),
        {
            "numpy": lambda peer: peer.histogram(voltage, bins, span),
            "fast_histogram": lambda peer: peer.histogram1d(voltage, bins, span),
        },
    )
    yield _Race("smooth", lambda ours: ours.smooth(counts, "gauss5"), {})
    yield _Race("unsmooth", lambda ours: ours.unsmooth(smoothed, "gauss5"), {})
    yield _Race(
        f"savgol, window {window}",
        lambda ours: ours.savgol(voltage, window, 3),
        {"scipy.signal": lambda peer: peer.savgol_filter(voltage, window, 3)},
    )
    yield _Race(
        "smoothing_spline",
        lambda ours: ours.smoothing_spline(index, voltage, _SPLINE_P),
        {"csaps": lambda peer: peer.csaps(index, voltage, smooth=_SPLINE_P)},
    )
    yield _Race(
        f"svr, {_SVR_POINTS} points",
        lambda ours: ours.svr(state, thinned, sigma=0.06, epsilon=step),
        {},
    )
    yield _Race(
        "ica, whole call",
        lambda _: ica(voltage, capacity),
        {"cellpy.utils.ica": lambda peer: peer.dqdv_np(voltage, capacity)},
        has_twin=False,
    )


def _rivals(race: _Race) -> Iterator[tuple[str, Callable[[], Any]]]:
    if race.has_twin:
        yield "fastica.reference", partial(race.run, reference)
    for name, run in race.peers.items():
        try:
            call = partial(run, importlib.import_module(name))
            call()
        # A peer that is absent, or of a version without this function, is simply not raced.
        except (ImportError, AttributeError):
            continue
        yield name.partition(".")[0], call


def _best_seconds(call: Callable[[], Any]) -> float:
    best, deadline = float("inf"), time.perf_counter() + _BUDGET_S
    while True:
        start = time.perf_counter()
        call()
        best = min(best, (end := time.perf_counter()) - start)
        if end >= deadline:
            return best

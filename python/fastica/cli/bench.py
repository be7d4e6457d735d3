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

# Each call is repeated for this long, and its best time is taken.
_BUDGET_S = 0.2
# The plain Python SVR takes too long on more points.
_SVR_POINTS = 300
# Typical settings for a slow charge that is logged every second.
_SPLINE_P = 1e-6
_BINS = 1200
_MAX_SAVGOL_WINDOW = 951
# With fewer samples, the filters' windows do not fit.
_MIN_SAMPLES = 50
# A larger relative change of the current between two rows starts a new step.
_MAX_CURRENT_CHANGE = 0.05


class _Case(NamedTuple):
    """One task. ``run`` takes `kernels` or `reference`; ``peers`` take other libraries."""

    task: str
    run: Callable[[ModuleType], Any]
    peers: dict[str, Callable[[ModuleType], Any]]
    has_reference: bool = True


@app.command()
def bench(
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="[FILE]",
            help="Use this file's longest constant-current step, not a simulation.",
        ),
    ] = None,
    samples: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=_MIN_SAMPLES,
            max=1_000_000,
            help="The number of samples in the simulated charge.",
        ),
    ] = 36_000,
) -> None:
    """Compare the speed of the Rust kernels with plain Python and other installed libraries."""
    simulate = partial(fleet, 1, 1, samples=samples, noise_v=5e-4, discharge=False)
    voltage, capacity = _longest_step(read(file) if file else simulate().records)
    cases, rows = list(_cases(voltage, capacity)), []
    with progress_bar("Timing") as update, warnings.catch_warnings(action="ignore"):
        for done, case in enumerate(cases):
            update(done, len(cases), case.task)
            ours = _best_seconds(partial(case.run, kernels))
            for competitor, call in _competitors(case):
                try:
                    theirs = _best_seconds(call)
                except MissingExtraError:
                    continue
                rows.append(
                    (case.task, 1e3 * ours, competitor, 1e3 * theirs, f"{theirs / ours:,.1f}x")
                )
    say(f"{len(voltage):,} samples of {file or 'a simulated charge'}, one thread, best times\n")
    columns = ["task", "fastica (ms)", "compared with", "other (ms)", "speed-up"]
    show(pl.DataFrame(rows, schema=columns, orient="row"))


def _longest_step(records: pl.DataFrame) -> tuple[Floats, Floats]:
    """Return the voltage and capacity of the longest step at constant current."""
    if "current_a" in records.columns and "time_s" in records.columns:
        records = records.drop_nulls(["time_s", "voltage_v", "current_a"])
        current = pl.col("current_a")
        changes = (current.diff().abs() > _MAX_CURRENT_CHANGE * current.abs()) | (
            pl.col("time_s").diff() < 0
        )
        runs = records.with_columns(run=changes.fill_null(True).cum_sum()).filter(current != 0)
        run = runs.filter(pl.col("run") == pl.col("run").mode().min())
        capacity = (pl.col("time_s").diff().fill_null(0) * current.abs() / 3600).cum_sum()
        records = run.with_columns(capacity_ah=capacity)
    voltage, charge = records.select("voltage_v", "capacity_ah").drop_nulls().drop_nans()
    if len(voltage) < _MIN_SAMPLES:
        raise InputError(f"the file has no constant-current step of {_MIN_SAMPLES} samples or more")
    return voltage.to_numpy(), charge.to_numpy()


def _cases(voltage: Floats, capacity: Floats) -> Iterator[_Case]:
    index = np.arange(float(len(voltage)))
    start, step, bins = float(voltage.min()), float(np.ptp(voltage)) / (_BINS - 0.5), _BINS
    limits = start, start + bins * step
    counts = kernels.count_levels(voltage, start=start, step=step, bins=bins).astype(np.float64)
    smoothed = kernels.smooth(counts, "gauss5")
    window = min(_MAX_SAVGOL_WINDOW, len(voltage) // 4 | 1)
    state = np.linspace(0, 1, _SVR_POINTS)
    thinned = np.interp(state * index[-1], index, voltage)

    yield _Case(
        "count_levels",
        lambda ours: ours.count_levels(voltage, start=start, step=step, bins=bins),
        {
            "numpy": lambda peer: peer.histogram(voltage, bins, limits),
            "fast_histogram": lambda peer: peer.histogram1d(voltage, bins, limits),
        },
    )
    yield _Case("smooth", lambda ours: ours.smooth(counts, "gauss5"), {})
    yield _Case("unsmooth", lambda ours: ours.unsmooth(smoothed, "gauss5"), {})
    yield _Case(
        f"savgol, window {window}",
        lambda ours: ours.savgol(voltage, window, 3),
        {"scipy.signal": lambda peer: peer.savgol_filter(voltage, window, 3)},
    )
    yield _Case(
        "smoothing_spline",
        lambda ours: ours.smoothing_spline(index, voltage, _SPLINE_P),
        {"csaps": lambda peer: peer.csaps(index, voltage, smooth=_SPLINE_P)},
    )
    yield _Case(
        f"svr, {_SVR_POINTS} points",
        lambda ours: ours.svr(state, thinned, sigma=0.06, epsilon=step),
        {},
    )
    yield _Case(
        "ica, whole call",
        lambda _: ica(voltage, capacity),
        {"cellpy.utils.ica": lambda peer: peer.dqdv_np(voltage, capacity)},
        has_reference=False,
    )


def _competitors(case: _Case) -> Iterator[tuple[str, Callable[[], Any]]]:
    if case.has_reference:
        yield "fastica.reference", partial(case.run, reference)
    for name, run in case.peers.items():
        try:
            call = partial(run, importlib.import_module(name))
            call()
        # Skip a library that is not installed, or whose version lacks this function.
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

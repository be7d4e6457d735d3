"""`pack_balance`: how each cell of a pack differs from the others, as one table."""

import warnings
from collections.abc import Container
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from fastica.archive import Results
from fastica.errors import FasticaWarning, InputError
from fastica.health._pack.differences import PRIORS, fit_differences
from fastica.health._pack.findings import fault_scores
from fastica.health._pack.median_cell import fit_median_cell
from fastica.health._pack.samples import Samples, sample_log
from fastica.health._records import cell_records, inputs_are_unchanged, inputs_of
from fastica.health._statistics import MIN_PEERS
from fastica.health.sources import holds_results, opened
from fastica.packs import Pack

# A parameter is reported if the log has cut its prior uncertainty to this fraction or less.
_MAX_UNCERTAINTY = 0.5
# A cell with a valid reading in less than this fraction of the samples has a faulty sensor.
_MIN_VALID_FRACTION = 0.5
_MONTH_S = 30 * 86_400
# The column that holds the size of each kind of fault.
_COLUMNS = {
    "soc_offset": "offset_ah",
    "resistance": "resistance_ratio",
    "capacity": "capacity_ratio",
    "self_discharge": "drift_ah_per_month",
}

SCHEMA = pl.Schema(
    {
        "cell": pl.String(),
        "pack": pl.String(),
        "offset_v": pl.Float64(),
        "offset_ah": pl.Float64(),
        "resistance_ratio": pl.Float64(),
        "capacity_ratio": pl.Float64(),
        "drift_ah_per_month": pl.Float64(),
        "unusual": pl.Boolean(),
        "kind": pl.String(),
        "score": pl.Float64(),
        "reason": pl.String(),
    }
)


def pack_balance(source: Any, pack: Pack | None = None, **read_options: Any) -> pl.DataFrame:
    """Compare each cell of a series pack with the pack's median cell, and name the unusual ones.

    All rows of the log are used: driving, charging and resting. Each cause of a difference leaves
    its own pattern in the voltage, so the causes are separated. No chemistry is needed.

    Parameters
    ----------
    source : path, glob, folder, URL, list of those, or polars or pandas frame
        The log of one or more packs, with time, current and the voltage of each cell. For a
        result folder, the files that it was made from are read again, with its settings.
    pack : Pack
        Names the columns of the cell voltages, as in ``fi.Pack("V_*")``. A result folder knows it.
    **read_options
        As for `fastica.analyze`, such as ``columns`` and ``current_sign``.

    Returns
    -------
    polars.DataFrame
        A row for each cell. A value that the log does not determine is null.

        ``cell``, ``pack``
            The cell is named ``pack/column``, as by `fastica.analyze`.
        ``offset_v``
            The median of its voltage minus the pack's median voltage.
        ``offset_ah``
            How much more charge it holds than the median cell, on average over the log.
        ``resistance_ratio``, ``capacity_ratio``
            Its resistance and its capacity, over those of the median cell.
        ``drift_ah_per_month``
            The change of ``offset_ah`` in 30 days. It needs a log of at least a week.
        ``unusual``
            Whether it has a fault. Null if the pack could not be compared.
        ``kind``, ``score``
            The clearest fault, and its size in standard deviations of the sound cells. The kinds
            are ``"soc_offset"``, ``"resistance"``, ``"capacity"``, ``"self_discharge"``,
            ``"voltage_offset"`` and ``"no_reading"``.
        ``reason``
            Each fault in words, or why the pack could not be compared.

    Examples
    --------
    >>> import fastica as fi
    >>> faults = {"vehicle_000/cell_3_v": "resistance"}
    >>> log = fi.simulate.vehicles(1, days=20, trips=10, series=12, faults=faults).records
    >>> pack_balance(log, fi.Pack("cell_*_v")).filter("unusual")["cell", "kind"].rows()
    [('vehicle_000/cell_3_v', 'resistance')]
    """
    results = None
    if holds_results(source):
        if not isinstance(results := opened(source), Results):
            raise InputError("an analysis does not keep the cell voltages; pass the records")
        source, recorded = inputs_of(results)
        if has_changed := inputs_are_unchanged(results) is False:
            message = (
                f"the input files of {results.path} have changed or moved since it was made; "
                "the cells of its packs are compared in the files as they are now"
            )
            warnings.warn(message, FasticaWarning, stacklevel=2)
        if pack or read_options or has_changed:  # then the folder's summaries may not hold
            results = None
        pack, read_options = pack or recorded["pack"], recorded | read_options
    if not isinstance(pack, Pack) or pack.voltages is None:
        raise InputError(
            f"pack must name the columns of the cell voltages, as in fi.Pack('V_*'); got {pack!r}"
        )
    tables = [SCHEMA.to_frame()]
    frames = cell_records(source, read_options | {"pack": pack}, results)
    for name, parts in groupby(frames, key=lambda part: part[0]):
        samples = sample_log((frame for _, frame in parts), pack)
        cells = zip(samples.columns, _compare(samples), strict=True)
        rows = [{"cell": f"{name}/{column}", "pack": name, **row} for column, row in cells]
        tables.append(pl.DataFrame(rows, SCHEMA))
    return pl.concat(tables, rechunk=True).fill_nan(None)


def _compare(samples: Samples) -> list[dict[str, Any]]:
    """Return a row for each cell of one pack."""
    if samples.pack.is_empty():
        reason = "The log has no rows with time, current and cell voltages."
        return [{"reason": reason} for _ in samples.columns]
    valid = np.isfinite(samples.deviation_v)
    rows: list[dict[str, Any]] = [
        {"offset_v": np.median(values[known]) if known.any() else None}
        for values, known in zip(samples.deviation_v, valid, strict=True)
    ]
    readable = valid.mean(axis=1) >= _MIN_VALID_FRACTION
    compared = [row for row, is_readable in zip(rows, readable, strict=True) if is_readable]
    for index in np.flatnonzero(~readable):
        reason = (
            f"Its voltage is missing or implausible for {100 * (1 - valid[index].mean()):.0f} % "
            "of the log. Check the cell and its sensor."
        )
        rows[index] = {"unusual": True, "kind": "no_reading", "reason": reason}
    if len(compared) < MIN_PEERS:
        found = [{"reason": f"A comparison needs at least {MIN_PEERS} cells."}] * len(compared)
    else:
        found = _explain(samples.of_cells(readable), [row["offset_v"] for row in compared])
    for row, more in zip(compared, found, strict=True):
        row |= more
    return rows


def _explain(samples: Samples, offsets_v: list[float]) -> list[dict[str, Any]]:
    """Return the causes of each cell's offset, and its faults."""
    median = fit_median_cell(samples.pack)
    differences = fit_differences(samples, median)
    values = differences.values
    months = np.ptp(samples.pack["time_s"].to_numpy()) / _MONTH_S or np.inf
    sizes = {
        "soc_offset": median.range_ah * values["soc_offset"],
        "resistance": 1 + values["resistance"],
        "capacity": 1 / (1 + values["capacity"]),
        "self_discharge": median.range_ah * values["self_discharge"] / months,
    }
    scores = fault_scores(differences)
    rows = []
    for cell, offset_v in enumerate(offsets_v):
        row: dict[str, Any] = {
            column: sizes[kind][cell]
            for kind, column in _COLUMNS.items()
            if differences.stderr[kind][cell] <= _MAX_UNCERTAINTY * PRIORS[kind]
        }
        faults = sorted(((score[cell], kind) for kind, score in scores.items()), reverse=True)
        kinds = [kind for score, kind in faults if score]
        row["unusual"] = bool(kinds)
        if kinds:
            own = {kind: size[cell] for kind, size in sizes.items()}
            reason = " ".join(_reason(kind, offset_v, own, row) for kind in kinds)
            row |= {"kind": kinds[0], "score": faults[0][0], "reason": reason}
        rows.append(row)
    return rows


def _reason(kind: str, offset_v: float, sizes: dict[str, float], known: Container[str]) -> str:
    """Describe one fault. ``known`` has the columns that the log determines."""
    voltage = f"{1000 * abs(offset_v):.0f} mV {'below' if offset_v < 0 else 'above'} the median"
    match kind:
        case "soc_offset":
            is_low = sizes[kind] < 0
            doubt = " The log cannot show whether the cell is also smaller."
            return (
                f"Its state of charge is {'lower' if is_low else 'higher'} than the median cell's "
                f"by {abs(sizes[kind]):.3g} Ah, and its voltage is typically {voltage}."
                + ("" if "capacity_ratio" in known else doubt)
            )
        case "resistance":
            excess = 100 * (sizes[kind] - 1)
            return f"Its resistance is {excess:.0f} % higher than the median cell's."
        case "capacity":
            missing = 100 * (1 - sizes[kind])
            return f"Its capacity is {missing:.0f} % smaller than the median cell's."
        case "self_discharge":
            return (
                f"It drifts down by {-sizes[kind]:.3g} Ah a month against the median "
                "cell, which points to self-discharge."
            )
    if "offset_ah" in known and "resistance_ratio" in known:
        return f"It reads {voltage}, however full the pack is. Check its voltage sensor."
    return f"It reads {voltage}. The current varies too little in this log to show the cause."

"""`capacity`: the capacity of each cell in each period, as one table."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import polars as pl

from fastica._batch.prefetch import in_parallel
from fastica._util.arguments import whole, within
from fastica.errors import InputError
from fastica.health._capacity.bms import MIN_SOC_SPAN, bms_estimates
from fastica.health._capacity.cells import CellData, open_cells
from fastica.health._capacity.combine import combine
from fastica.health._capacity.periods import period_seconds, with_periods
from fastica.health._electrodes.capacity import VoltageModel

# Each thread holds the records of one cell, and the Python part of the work does not scale further.
_MAX_THREADS = 8
_MODES = ("lli", "lam_ne", "lam_pe")
SCHEMA = pl.Schema(
    {
        "cell": pl.String(),
        **dict.fromkeys(("start_time_s", "end_time_s"), pl.Float64()),
        "charges": pl.Int64(),
        **dict.fromkeys(
            ("capacity_ah", "capacity_low_ah", "capacity_high_ah", "soh"), pl.Float64()
        ),
        **dict.fromkeys(("basis", "reason"), pl.String()),
        **dict.fromkeys(("soh_low", "soh_high"), pl.Float64()),
        **dict.fromkeys(("sudden_drop", "disagree"), pl.Boolean()),
        **dict.fromkeys(("voltage_capacity_ah", "bms_capacity_ah", *_MODES), pl.Float64()),
        "measured_at": pl.Datetime("us"),
    }
)
_NO_ESTIMATES = pl.DataFrame(
    schema={
        **dict.fromkeys(("period", "charges"), pl.Int64()),
        **dict.fromkeys(("capacity_ah", "stderr_ah", "shared_stderr_ah"), pl.Float64()),
        **dict.fromkeys(("unseen_tail", *_MODES), pl.Float64()),
        "reason": pl.String(),
    }
)

_NO_SEGMENT = "no charge or discharge gave a curve; fastica.analyze lists the causes as problems"
_NO_CHARGE = "this period has no charge"
_NO_SOC_SPAN = f"no charge of this period raises soc_percent by {MIN_SOC_SPAN:.0f} points"


def capacity(
    source: Any,
    negative: Any = None,
    positive: Any = None,
    voltage_range: tuple[float, float] | None = None,
    rated_ah: float | Mapping[str, float] | None = None,
    every: str = "1q",
    **read_options: Any,
) -> pl.DataFrame:
    """Estimate the capacity of each cell or vehicle in each period, from its partial charges.

    No labels and no full cycles are needed. There are two estimates. One fits the balance of the
    two electrodes to the voltage of all charges in a period. The other divides the charge by the
    change of the BMS's ``soc_percent``. They are combined, and smoothed over the periods without
    hiding a sudden drop.

    Parameters
    ----------
    source : records, Analysis, Results, or the path of a result folder
        Records give the better estimate from the voltage, since they show each step and rest.
        So the input files of a result folder are read again, if they are local and unchanged.
    negative, positive : str, Blend, frame, path or function, optional
        The half cells, as for `degradation_modes`. Without them, a cell that has ``soc_percent``
        gets only the estimate from the BMS, and any other cell is fitted with the whole library.
    voltage_range : (float, float), optional
        The cut-off voltages of one cell, between which the capacity is counted. The default is
        2.5 to 4.2 V, or 2.5 to 3.6 V for LFP.
    rated_ah : float or mapping, optional
        The capacity at which ``soh`` is 1: one for all cells, or one for each cell by its name.
        By default it is the cell's capacity in its first period.
    every : str
        The length of a period, as a polars duration such as ``"1q"``, ``"1mo"`` or ``"2w"``. With
        dates, these are calendar periods. Otherwise they count from the cell's first segment.
    **read_options
        As for `fastica.analyze`. For the voltage of a whole pack, pass ``pack=Pack(series=...)``.

    Returns
    -------
    polars.DataFrame
        A row for each cell and period in which it was used.

        ``cell``, ``start_time_s``, ``end_time_s``, ``charges``
            The limits of the period, and the number of charges that were used.
        ``capacity_ah``, ``capacity_low_ah``, ``capacity_high_ah``
            The smoothed capacity and its 90 % interval. Null if there is no answer.
        ``soh``, ``soh_low``, ``soh_high``
            The same as a fraction of ``rated_ah``.
        ``basis``
            ``"voltage"``, ``"bms"`` or ``"both"``.
        ``reason``
            Why there is no answer, or how the two estimates disagree.
        ``sudden_drop``, ``disagree``
            Whether the capacity has stepped down since the period before, and whether the two
            estimates disagree. If they do, the voltage is used and the interval includes both.
        ``voltage_capacity_ah``, ``bms_capacity_ah``
            The two estimates of this period alone, without smoothing.
        ``lli``, ``lam_ne``, ``lam_pe``
            The degradation modes since the first period, where the voltage determines them.
        ``measured_at``
            The mean date of the period's charges; null without dates.

    Examples
    --------
    >>> import fastica as fi
    >>> fleet = fi.simulate.vehicles(count=1, days=360, trips=24)
    >>> table = capacity(fleet.records, rated_ah=150)
    >>> table["basis"].to_list(), table["soh"].is_between(0.94, 1.02).all()
    (['bms', 'bms', 'bms', 'bms'], True)
    """
    estimator = CapacityEstimator(negative, positive, voltage_range, rated_ah, every)
    with open_cells(source, read_options, estimator.has_chemistry) as opened:
        return estimator.table(opened.cells, read_options.get("threads"))


class CapacityEstimator:
    """The checked arguments of `capacity`."""

    def __init__(
        self,
        negative: Any = None,
        positive: Any = None,
        voltage_range: Any = None,
        rated_ah: Any = None,
        every: str = "1q",
    ) -> None:
        self._every, self._period_s = every, period_seconds(every)
        self.has_chemistry = negative is not None or positive is not None
        self._model = VoltageModel(negative, positive, voltage_range)
        ratings = rated_ah.items() if isinstance(rated_ah, Mapping) else [(None, rated_ah)]
        self._rated_ah = {
            None if name is None else str(name): within("rated_ah", value, 1e-12, 1e12)
            for name, value in ratings
            if value is not None
        }

    def table(self, cells: Iterator[CellData], threads: int | None = None) -> pl.DataFrame:
        """Return the rows of all cells. The fit of the voltage releases the GIL."""
        default = min(pl.thread_pool_size(), _MAX_THREADS)
        threads = default if threads is None else whole("threads", threads, least=1)
        tables = in_parallel((partial(self._of_cell, cell) for cell in cells), threads)
        return pl.concat([SCHEMA.to_frame(), *tables], how="diagonal_relaxed")

    def _of_cell(self, cell: CellData) -> pl.DataFrame:
        if cell.segments.is_empty():
            return pl.DataFrame({"cell": cell.name, "charges": 0, "reason": _NO_SEGMENT})
        segments = with_periods(cell.segments, self._every, self._period_s)
        charges = segments.filter(direction="charge")
        periods = _periods(segments)
        from_voltage = _NO_ESTIMATES
        if cell.curves is not None:
            charges = charges.join(cell.curves, on="segment", maintain_order="left")
        if len(charges) and not (cell.curves is None and cell.records is None):
            from_voltage = self._model.estimate(charges, cell.records)
        voltage, bms = (
            periods.select("period").join(estimates, on="period", how="left", maintain_order="left")
            for estimates in (from_voltage, bms_estimates(charges))
        )
        rows = combine(periods["time_s"].to_numpy(), voltage, bms)
        rows = rows.hstack(periods).hstack(voltage.select(_MODES))
        rows = rows.with_columns(
            cell=pl.lit(cell.name),
            voltage_capacity_ah=voltage["capacity_ah"],
            bms_capacity_ah=bms["capacity_ah"],
            charges=_charges_used(voltage, bms),
            reason=_reason(voltage["reason"]),
        )
        return rows.with_columns(**self._soh(cell.name)).select(SCHEMA.names())

    def _soh(self, cell: str) -> dict[str, pl.Expr]:
        capacity = pl.col("capacity_ah")
        if not self._rated_ah:
            # An error that all periods share cancels in this ratio.
            soh, factor = capacity / capacity.drop_nulls().first(), pl.col("change_margin").exp()
            return {"soh": soh, "soh_low": soh / factor, "soh_high": soh * factor}
        names = (cell, cell.rpartition("/")[0], None)
        rated = next((self._rated_ah[name] for name in names if name in self._rated_ah), None)
        if rated is None:
            raise InputError(f"rated_ah has no capacity for {cell!r}; give one for every cell")
        ends = ("", "_low", "_high")
        return {f"soh{end}": pl.col(f"capacity{end}_ah") / rated for end in ends}


def _periods(segments: pl.DataFrame) -> pl.DataFrame:
    """Return each period's limits, and the mean time of its charges."""
    is_charge, time = pl.col("direction") == "charge", pl.col("time_s")
    periods = segments.group_by("period").agg(
        start_time_s=pl.col("period_start_s").first(),
        end_time_s=pl.col("period_end_s").first(),
        time_s=time.filter(is_charge).mean().fill_null(time.mean()),
        has_charge=is_charge.any(),
        has_dates=pl.col("started_at").count() > 0,
    )
    date = pl.when("has_dates").then(time.round() * 1e6).cast(pl.Int64).cast(pl.Datetime("us"))
    return periods.sort("period").with_columns(measured_at=date)


def _charges_used(voltage: pl.DataFrame, bms: pl.DataFrame) -> pl.Expr:
    from_voltage = pl.when(pl.col("basis") != "bms").then(voltage["charges"])
    from_bms = pl.when(pl.col("basis") != "voltage").then(bms["charges"])
    return pl.max_horizontal(from_voltage, from_bms).fill_null(0).cast(pl.Int64)


def _reason(from_voltage: pl.Series) -> pl.Expr:
    excess = pl.col("bms_excess")
    disagreement = pl.format(
        "the BMS's state of charge implies {} % {} capacity than the voltage does; the BMS may "
        "assume a wrong capacity, or its 0 to 100 % may span other voltages than voltage_range",
        (100 * excess.abs()).round().cast(pl.Int64, strict=False),
        pl.when(excess > 0).then(pl.lit("more")).otherwise(pl.lit("less")),
    )
    no_answer = pl.when("has_charge").then(from_voltage.fill_null(_NO_SOC_SPAN))
    return (
        pl.when("disagree")
        .then(disagreement)
        .when(pl.col("capacity_ah").is_null())
        .then(no_answer.otherwise(pl.lit(_NO_CHARGE)))
    )

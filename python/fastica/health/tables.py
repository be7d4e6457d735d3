"""The results: polars DataFrames whose ``plot`` draws them."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import polars as pl

from fastica._util.plottable import Plottable

if TYPE_CHECKING:
    from fastica.health._electrodes.checkup_fits import FittedCurve


class Predictions(Plottable, pl.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each cycle of each cell.

    ``cell``, ``cycle``
        The cell's name and the cycle number.
    ``soh``, ``soh_low``, ``soh_high``
        Capacity as a fraction of the cell's first capacity, and its prediction interval. Null if
        there is no estimate.
    ``out_of_range``
        Whether the charge differs from those that the model was trained on. If so, the interval
        is not reliable.
    ``reason``
        Why there is no estimate, or why it is flagged.
    ``soh_first``, ``soh_second``, ``disagree``
        For a `Fusion`: the two estimates, and whether they differ too much to both be right.
    ``measured_soh``
        In a `Validation`: the label.
    """


class Validation(Plottable, pl.DataFrame):  # type: ignore[misc]
    """A DataFrame with the errors of each cell, in percentage points of SOH.

    ``cell``, ``n``, ``rmse_pct``, ``max_error_pct``, ``r2``
        The errors over the ``n`` labelled cycles that got an estimate, including flagged ones.
    ``no_estimate``, ``out_of_range``
        How many labelled cycles got no estimate, and how many estimates were flagged.
    ``coverage``, ``interval_pct``
        The fraction of labels inside their interval, and the mean half-width of the intervals.
    ``model``
        The settings that training chose.
    ``baseline_rmse_pct``
        From `cross_validate`: the error of a straight line on the charge in a voltage window, on
        those of the ``n`` cycles that cover the window.

    Attributes
    ----------
    predictions : Predictions
        Each labelled cycle, with its ``measured_soh``.
    """

    predictions: Predictions


class DegradationModes(Plottable, pl.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each check-up of each cell.

    ``cell``, ``cycle``, ``lli``, ``lam_ne``, ``lam_pe``
        Loss of lithium inventory, and loss of active material in the negative and the positive
        electrode. Each is a fraction of the amount in the cell's first complete and reliable curve.
        Null if the curve does not determine it.
    ``rmse_v``
        The root mean square error of the fitted voltage.
    ``lli_stderr``, ``lam_ne_stderr``, ``lam_pe_stderr``
        Standard errors.
    ``reason``
        Why a mode is null, or why the row may be unreliable.
    ``segment``, ``direction``, ``capacity_ah``
        The curve that was fitted. If ``direction`` is ``both``, the others describe the charge.
    ``lithium_ah``, ``negative_ah``, ``positive_ah``
        The lithium in the cell and the capacity of each electrode.
    ``negative_empty``, ``negative_full``, ``positive_empty``, ``positive_full``, ``offset_v``
        The fit: each electrode's lithiation at the curve's lowest and highest voltage, and the
        overpotential.
    ``lli_low``, ``lli_high``, ``lam_ne_low``, ``lam_ne_high``, ``lam_pe_low``, ``lam_pe_high``
        The 90 % intervals. They include every plausible pair of half cells.
    ``negative``, ``positive``
        The pair of half cells that fits best. The amounts and the fit are those of this pair.
    ``lam_ne_first``, ``lam_ne_second``, ``negative_share``
        With a negative `Blend`: the loss of each material, also with ``_stderr``, ``_low`` and
        ``_high``, and the second material's share of the capacity. A positive blend gives
        ``lam_pe_first``, ``lam_pe_second`` and ``positive_share``.
    ``negative_spread``, ``positive_spread``
        With ``inhomogeneity=True``: the standard deviation of the lithiation at half lithiation.
    ``discharge_offset_v``
        With ``direction="both"``: the overpotential of the discharge.
    """

    _rank: Callable[[], pl.DataFrame]
    # From a segment to its measured and fitted curves, for the plot.
    _fitted_curves: "Callable[[int], list[FittedCurve]]"

    @cached_property
    def ranking(self) -> pl.DataFrame:
        """For each ``cell``, every pair of ``negative`` and ``positive`` that was tried.

        The best is first. Each has its ``rmse_v``, its ``misfit_ratio`` to the best pair, and its
        ``weight`` in the result, which is 0 if the pair is not plausible.
        """
        return self._rank()

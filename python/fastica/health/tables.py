"""The results: polars DataFrames whose ``plot`` draws them."""

import polars as pl

from fastica._util.plottable import Plottable


class Predictions(Plottable, pl.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each cycle of each cell.

    ``cell``, ``cycle``
        Which cycle.
    ``soh``, ``soh_low``, ``soh_high``
        Capacity as a fraction of the cell's first, and its interval. Null if there is no estimate.
    ``out_of_range``
        Whether the charge is unlike those that the model was trained on. The interval then says
        little.
    ``reason``
        Why there is no estimate, or why it is in doubt.
    ``soh_first``, ``soh_second``, ``disagree``
        For a `Fusion`: the two estimates, and whether they are too far apart for both to be sound.
    ``measured_soh``
        In a `Validation`: the label.
    """


class Validation(Plottable, pl.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each cell, of errors in points of SOH.

    ``cell``, ``n``, ``rmse_pct``, ``max_error_pct``, ``r2``
        Over the ``n`` labelled cycles that got an estimate, flagged ones included.
    ``no_estimate``, ``out_of_range``
        How many labelled cycles got no estimate, and how many estimates were flagged.
    ``coverage``, ``interval_pct``
        The fraction of labels inside their interval, and its mean half-width.
    ``model``
        What training chose.

    Attributes
    ----------
    predictions : Predictions
        Each labelled cycle, with its ``measured_soh``.
    """

    predictions: Predictions


class DegradationModes(Plottable, pl.DataFrame):  # type: ignore[misc]
    """A DataFrame with a row for each slow curve of each cell.

    ``cell``, ``cycle``, ``lli``, ``lam_ne``, ``lam_pe``
        Lithium, negative and positive active material lost, as fractions of those in the cell's
        first whole and sound curve. Null where the curve does not determine them.
    ``rmse_v``
        The misfit of the voltage.
    ``lli_stderr``, ``lam_ne_stderr``, ``lam_pe_stderr``
        Standard errors.
    ``reason``
        Why a mode is null, or why the row is in doubt.
    ``segment``, ``direction``, ``capacity_ah``
        The curve that was fitted.
    ``lithium_ah``, ``negative_ah``, ``positive_ah``
        The lithium in the cell and the capacity of each electrode.
    ``negative_empty``, ``negative_full``, ``positive_empty``, ``positive_full``, ``offset_v``
        The fit: each electrode's lithiation at the curve's lowest and highest voltage, and the
        overpotential.
    """

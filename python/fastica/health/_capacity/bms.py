"""Capacity from the BMS: the charge that flows, over the change of its state of charge."""

import numpy as np
import polars as pl

from fastica.health._statistics import MAD_TO_SIGMA, running_median

# A charge that moves the state of charge by fewer points says too little of the capacity.
MIN_SOC_SPAN = 10.0
# The error of one charge has two parts: a relative one, and one in points of the state of charge.
# These set the weights. Their common size is measured from the cell's own charges.
_RELATIVE_ERROR, _SOC_ERROR = 0.015, 0.5
# The errors above count as much as this many of the cell's charges.
_PRIOR_CHARGES = 4
# A charge that is this many standard deviations from its neighbours is ignored.
_OUTLIER_SIGMAS = 4.0
# The relative error that all charges share: the gain of the current sensor and the BMS's scale.
_SHARED_ERROR = 0.02


def bms_estimates(charges: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each period in which one cell has usable charges.

    The columns are ``period``, ``charges``, ``capacity_ah``, ``stderr_ah`` and
    ``shared_stderr_ah``, as for the estimates from the voltage.
    """
    charges = charges.filter(
        pl.col("bms_soc_span_percent") >= MIN_SOC_SPAN, pl.col("bms_capacity_ah") > 0
    )
    value = np.log(charges["bms_capacity_ah"].to_numpy())
    variance = _RELATIVE_ERROR**2 + (_SOC_ERROR / charges["bms_soc_span_percent"].to_numpy()) ** 2
    usable = np.ones(len(value), dtype=bool)
    if len(value) > 1:
        # Differences between neighbours show the scatter, free of ageing.
        steps = np.abs(np.diff(value)) / np.sqrt(variance[1:] + variance[:-1])
        measured = len(steps) * (MAD_TO_SIGMA * np.median(steps)) ** 2
        variance *= (measured + _PRIOR_CHARGES) / (len(steps) + _PRIOR_CHARGES)
        trend = running_median(value, charges["cell"])
        usable = (value - trend) ** 2 <= _OUTLIER_SIGMAS**2 * variance
    weight, capacity = pl.col("weight"), pl.col("capacity_ah")
    return (
        pl.DataFrame({"period": charges["period"], "value": value, "weight": 1 / variance})
        .filter(pl.Series(usable))
        .group_by("period")
        .agg(
            weight.sum(),
            charges=pl.len(),
            capacity_ah=(weight.dot("value") / weight.sum()).exp(),
        )
        .with_columns(stderr_ah=capacity / weight.sqrt(), shared_stderr_ah=_SHARED_ERROR * capacity)
        .drop("weight")
    )

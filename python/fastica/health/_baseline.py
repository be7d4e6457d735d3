"""The estimate of SOH that a model must beat: a line on the charge in a voltage window."""

from collections.abc import Iterator

import polars as pl

from fastica.health.charges import KEYS
from fastica.health.indicators import Fusion, IcWindow, Indicator, parts_of

# The window is one that this fraction of the charges cover at each end.
_COVERING_FRACTION = 0.9
# A narrower common window, in V, holds too little charge to compare with.
_MIN_WIDTH_V = 0.01


def baseline_for(indicator: Indicator | Fusion, charges: pl.DataFrame) -> IcWindow | None:
    """Return the charge in the indicator's own window, or else in one that most charges cover."""
    own = next((part for part in parts_of(indicator) if isinstance(part, IcWindow)), None)
    low = own.low if own else charges["low_v"].quantile(_COVERING_FRACTION)
    high = own.high if own else charges["high_v"].quantile(1 - _COVERING_FRACTION)
    if low is None or high is None or (own is None and high - low < _MIN_WIDTH_V):
        return None
    return IcWindow(low, high, step=high - low, integrate=True)


def compared(model: pl.DataFrame, baseline: pl.DataFrame) -> pl.DataFrame:
    """Return each cell's RMSE of two predictions, as ``soh`` and ``baseline``, where both exist."""
    both = model.join(baseline.select(*KEYS, baseline="soh"), on=KEYS, maintain_order="left")
    both = both.drop_nulls(["soh", "baseline", "measured_soh"])
    errors = pl.col("soh", "baseline") - pl.col("measured_soh")
    return both.group_by("cell", maintain_order=True).agg(errors.pow(2).mean().sqrt() * 100)


def unbeaten(baseline: IcWindow, errors: pl.DataFrame) -> Iterator[str]:
    """Yield a warning if the model's mean error in `compared` is not below the baseline's."""
    model, line = errors.select(pl.col("soh", "baseline").mean()).row(0)
    if len(errors) and model > line:
        window = f"{baseline.low:.4g}, {baseline.high:.4g}"
        yield (
            f"this model (RMSE {model:.2f} points) is no better than a straight line on the charge "
            f"between {baseline.low:.4g} and {baseline.high:.4g} V (RMSE {line:.2f}); consider "
            f"IcWindow({window}, step={baseline.step:.4g}) with estimator='linear'"
        )

"""PyProBE's form of LEAN: count the samples of an evenly sampled section in bins of ``y``."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastica import _core
from fastica._util.arguments import Floats
from fastica.compat._shared import warn
from fastica.curves import ica
from fastica.methods import Lean

# Past this many bins, PyProBE's dense filter matrices need over 25 GB.
_PEER_MAX_BINS = 2**15
_MAX_BINS = 2**20
MIN_SECTION = 5
# PyProBE's own limits for even sampling: from one step to the next, and between the quartiles.
_MAX_STEP_CHANGE, _MAX_STEP_SPREAD = 0.05, 0.1
# A curve whose area is wrong by more than this would mislead, so it gets a warning.
_MAX_AREA_ERROR = 0.05


class Histogram(NamedTuple):
    """The centres of the bins in ``y``, and ``x`` and ``dx/dy`` at each; and the curve's area."""

    x: Floats
    y: Floats
    dxdy: Floats
    area: float


@np.errstate(all="ignore")  # The filter refuses a slope that has overflowed.
def histograms(x: Floats, y: Floats, k: int, *, only_longest: bool) -> list[Histogram]:
    """Count each evenly sampled section, or the longest; failing that, the whole record."""
    sections = list(_even_sections(x))
    if only_longest and sections:
        sections = [max(sections, key=lambda rows: rows.stop - rows.start)]
    parts = [part for rows in sections if (part := _count(x[rows], y[rows], k))]
    if not parts:
        return [_by_ica(x, y, k)]
    fraction = sum(part.area for part in parts) / np.ptp(x)
    if abs(fraction - 1) > _MAX_AREA_ERROR:
        warn(f"PyProBE needs even steps in x, so this curve's area is {fraction:.0%} of x's range")
    if _is_comb(np.concatenate([part.dxdy for part in parts])):
        warn("most of PyProBE's bins are empty, so the curve has a comb of zeros; raise k")
    return parts


def _by_ica(x: Floats, y: Floats, k: int) -> Histogram:
    passed = np.abs(x - x[0])
    curve = ica(y, passed)
    if k > 1:
        curve = ica(y, passed, method=Lean(bucket=k * curve.step_v))
    warn("PyProBE's LEAN fails on uneven or unrounded data, so this is fastica's own curve")
    x_sign, y_sign = np.sign(x[-1] - x[0]), 1 if curve.direction == "charge" else -1
    dxdy = x_sign * y_sign * curve.dqdv
    return Histogram(x[0] + x_sign * curve.capacity, curve.voltage, dxdy, curve.area())


def _even_sections(x: Floats) -> Iterator[slice]:
    """Yield the stretches in which each step is within 5 % of the one before."""
    steps = np.diff(x)
    cuts = np.flatnonzero(np.abs(np.diff(steps)) > _MAX_STEP_CHANGE * np.abs(steps[1:])) + 2
    starts, stops = np.append(0, cuts - 1), np.append(cuts, len(x))
    for i in np.flatnonzero(stops - starts >= MIN_SECTION):
        yield slice(int(starts[i]), int(stops[i]))


def _count(x: Floats, y: Floats, k: int) -> Histogram | None:
    """Count in bins of about ``k`` times the least gap in ``y``; None where PyProBE fails."""
    steps = np.sort(np.diff(x))
    lower, step, upper = (_quantile(steps, fraction) for fraction in (0.25, 0.5, 0.75))
    ordered = np.sort(y)
    gaps = np.diff(ordered)
    edge_count = np.ceil((ordered[-1] - ordered[0]) / (k * gaps[gaps > 0].min(initial=np.inf)))
    if (
        step == 0
        or upper - lower > _MAX_STEP_SPREAD * abs(step)
        or not 2 <= edge_count <= _MAX_BINS
    ):
        return None
    edges = np.linspace(ordered[0], ordered[-1], int(edge_count))
    counts = np.diff(np.searchsorted(ordered, edges[:-1]), append=len(y))
    if len(counts) > _PEER_MAX_BINS and _is_comb(counts):
        return None
    width = edges[1] - edges[0] if y[0] < y[-1] else edges[0] - edges[1]
    centres = edges[:-1] + np.diff(edges) / 2
    area = abs(step) * len(steps)
    return Histogram(_core.onto_grid(y, x, centres), centres, counts * step / width, area)


def _is_comb(bins: NDArray[Any]) -> bool:
    return bool(2 * np.count_nonzero(bins) < len(bins))


def reciprocal(dxdy: Floats) -> Floats:
    """Return ``dy/dx``. Across empty bins, one step in ``x`` has moved ``y`` that much further."""
    filled = np.flatnonzero(dxdy)
    empty = np.flatnonzero(dxdy == 0)
    dydx = np.empty_like(dxdy)
    dydx[filled] = 1 / dxdy[filled]
    bounds = np.concatenate([[-1], filled, [len(dxdy)]])
    bins_crossed = np.diff(bounds)[np.searchsorted(filled, empty)]
    dydx[empty] = np.interp(empty, filled, dydx[filled]) * bins_crossed
    return dydx


def _quantile(ordered: Floats, fraction: float) -> float:
    position = fraction * (len(ordered) - 1)
    below, above = ordered[int(position) :][:2]
    return float(below + position % 1 * (above - below))

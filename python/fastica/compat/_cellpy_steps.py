"""cellpy's way to a derivative: resample evenly, difference, blur, and scale to an area."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft
from scipy.integrate import simpson
from scipy.interpolate import interp1d
from scipy.ndimage import gaussian_filter1d
from scipy.signal import savgol_filter

from fastica import _core
from fastica._util.arguments import Floats, number, one_of, whole
from fastica.compat._shared import MAX_POINTS, PAD_MODES, count, finite, padded, warn
from fastica.errors import InputError

# After a short filter, equal voltages differ only in their last bit, which then decides how they
# are sorted. Only SciPy's own sums give cellpy's order, and at this length they are quick.
_SHORT_WINDOW = 101


@dataclass(frozen=True)
class Gaussian:
    """The settings of the final blur, as ``scipy.ndimage.gaussian_filter1d`` names them."""

    order: int = 0
    mode: str = "reflect"
    cval: float = 0.0
    truncate: float = 4.0


@dataclass(frozen=True)
class Options:
    """The fields and defaults of cellpy 2's ``IcaOptions``, which may be passed in its place."""

    voltage_resolution: float | None = None
    capacity_resolution: float | None = None
    max_points: int | None = None
    interpolation_method: str = "linear"
    pre_smoothing: bool = False
    diff_smoothing: bool = False
    post_smoothing: bool = True
    savgol_window_divisor: float = 50
    savgol_order: int = 3
    voltage_fwhm: float = 0.01
    capacity_fwhm: float | None = None
    gaussian: Gaussian = Gaussian()
    normalize: str | bool = "area"
    normalizing_factor: float | None = None
    normalizing_roof: float | None = None
    increment_method: str = "diff"


@dataclass(frozen=True)
class HalfCycleResult:
    """The fields of cellpy 2's class of this name."""

    x: Floats
    y: Floats
    partner: Floats
    derivative: str
    normalizing_factor: float
    post_smoothing_applied: bool
    notes: tuple[str, ...] = ()


@np.errstate(all="ignore")  # Overflow is refused at the end.
def differentiate(
    voltage: ArrayLike, capacity: ArrayLike, options: Options, derivative: str
) -> HalfCycleResult:
    """Return ``"dqdv"`` or ``"dvdq"`` of one charge or discharge."""
    one_of("increment_method", options.increment_method, ["diff"])
    v, q = finite("voltage", voltage), finite("capacity", capacity)
    if len(v) != len(q) or len(v) < 2:
        raise InputError(
            f"voltage and capacity need one length, of at least 2; got {len(v)} and {len(q)}"
        )
    if options.max_points is not None:
        points = min(count("max_points", options.max_points, least=2), len(q))
        x = _grid("capacity", q[0], q[-1], points, None)
    else:
        x = _grid("capacity", q[0], q[-1], len(q), options.capacity_resolution)
    y = _resampled(q, v, x, options, savgol=options.pre_smoothing)
    if derivative == "dqdv":
        _warn_of_hold(y)
        grid = _grid("voltage", y.min(), y.max(), len(y), options.voltage_resolution)
        x, y = grid, _resampled(y, x, grid, options, savgol=options.diff_smoothing)
        width = number("voltage_fwhm", options.voltage_fwhm)
    elif options.capacity_fwhm is None:
        width = abs(x[-1] - x[0]) / 100
    else:
        width = number("capacity_fwhm", options.capacity_fwhm)

    step = (x[-1] - x[0]) / (len(x) - 1)
    slope = np.diff(y)
    slope /= step
    if options.post_smoothing:
        slope = _blurred(slope, width / abs(step), options.gaussian)
    area = _area_to_scale_to(q, options)
    if options.normalize:
        if options.post_smoothing and options.gaussian.order:
            warn("cellpy divides a derivative of the curve by its area, which is nearly zero")
        slope *= area / abs(simpson(slope, dx=step))
    if not np.isfinite(slope).all():
        raise InputError("the curve has no finite area; check the data's scale and the resolutions")
    midpoints, partner = x[1:] - step / 2, (y[1:] + y[:-1]) * 0.5
    return HalfCycleResult(midpoints, slope, partner, derivative, area, options.post_smoothing)


def _grid(name: str, first: float, last: float, size: int, resolution: float | None) -> Floats:
    if not 0 < abs(last - first) < np.inf:
        raise InputError(f"{name} must change by a finite amount, but runs from {first} to {last}")
    if resolution is not None:
        points = np.round(np.abs(last - first) / number(f"{name}_resolution", resolution))
        if not 2 <= points <= MAX_POINTS:
            raise InputError(
                f"{name}_resolution must give 2 to {MAX_POINTS} points, but gives {points:.0f}"
            )
        size = int(points)
    return np.linspace(first, last, size)


def _resampled(x: Floats, y: Floats, grid: Floats, options: Options, *, savgol: bool) -> Floats:
    if options.interpolation_method != "linear":
        try:
            values: Floats = interp1d(x, y, kind=options.interpolation_method)(grid)
        except (OverflowError, ValueError, NotImplementedError) as error:
            raise InputError(f"interpolation_method cannot be used here: {error}") from None
    elif (x[1:] >= x[:-1]).all():
        values = np.interp(grid, x, y)
    elif grid[0] < grid[-1]:
        values = _core.onto_grid(x, y, grid)
    else:
        values = _core.onto_grid(x, y, grid[::-1].copy())[::-1].copy()
    if not savgol:
        return values
    order = whole("savgol_order", options.savgol_order)
    divisor = number("savgol_window_divisor", options.savgol_window_divisor)
    if not divisor >= 1:
        raise InputError(f"savgol_window_divisor must be at least 1, got {divisor}")
    window = int(len(grid) / min(divisor, len(grid) / 5))
    # Rounding can leave cellpy a window too short for the order, on which it fails.
    window = max(window - 1 + window % 2, 3, order + 1 + order % 2)
    if order <= 3 and window <= min(_SHORT_WINDOW, len(values)):
        return np.asarray(savgol_filter(finite("the resampled curve", values), window, order))
    return _core.savgol(values, window, order, 0)


def _blurred(values: Floats, width: float, gaussian: Gaussian) -> Floats:
    """Blur as cellpy does: its full width at half maximum, in points, is two sigmas."""
    one_of("the Gaussian's mode", gaussian.mode, PAD_MODES)
    order, cval = whole("order", gaussian.order), number("cval", gaussian.cval)
    truncate = number("truncate", gaussian.truncate)
    sigma = 1.0 if np.isinf(width) else np.maximum(1.0, np.trunc(width) / 2)
    if not 0 <= sigma * truncate <= MAX_POINTS or order > 20:
        raise InputError("the Gaussian is out of range; lower its width, truncate or order")
    if order:
        derived: Floats = gaussian_filter1d(
            values, sigma, order=order, mode=gaussian.mode, cval=cval, truncate=truncate
        )
        return derived
    radius = int(sigma * truncate + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return _convolved(padded(values, radius, gaussian.mode, cval), kernel / kernel.sum())


def _convolved(values: Floats, kernel: Floats) -> Floats:
    """Convolve wherever the kernel fits, by overlap-save: short transforms stay in the cache."""
    overlap = len(kernel) - 1
    outputs = len(values) - overlap
    size = next_fast_len(overlap + min(outputs, max(4 * overlap, 512)), real=True)
    stride = size - overlap
    padded = np.concatenate([values, np.zeros(-outputs % stride)])
    spectra = rfft(np.lib.stride_tricks.sliding_window_view(padded, size)[::stride])
    spectra *= rfft(kernel, size)
    result: Floats = irfft(spectra, size)[:, overlap:].ravel()[:outputs]
    return result


def _area_to_scale_to(capacity: Floats, options: Options) -> float:
    first, last = capacity[0], capacity[-1]
    if options.normalizing_factor is not None:
        area = number("normalizing_factor", options.normalizing_factor)
    else:
        area = last
        if options.normalize and abs(abs(last / (last - first)) - 1) > 0.02:
            warn(
                f"cellpy scales the curve to the last capacity, {last:.4g}, "
                f"though only {abs(last - first):.4g} was passed"
            )
    if options.normalizing_roof is not None:
        area = area * last / number("normalizing_roof", options.normalizing_roof)
    return float(area)


def _warn_of_hold(voltage: Floats) -> None:
    """Warn if the voltage, evenly spaced in capacity, stands still over the last fiftieth."""
    tail = voltage[-max(3, len(voltage) // 50) :]
    half = len(tail) // 2
    if 0 < abs(voltage[-1] - voltage[0]) > 5000 * abs(tail[:half].mean() - tail[half:].mean()):
        warn("the record ends at constant voltage, which cellpy turns into a false peak")

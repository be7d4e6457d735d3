"""Drop-in replacements for ``dqdv_np`` of cellpy 1 and ``transform_half_cycle`` of cellpy 2."""

import sys
from dataclasses import fields
from typing import Any

from numpy.typing import ArrayLike

from fastica._util.arguments import Floats, one_of
from fastica.compat._cellpy_steps import Gaussian, Options, differentiate
from fastica.errors import InputError

__all__ = ["dqdv_np", "transform_half_cycle"]


def dqdv_np(
    voltage: ArrayLike,
    capacity: ArrayLike,
    voltage_resolution: float | None = None,
    capacity_resolution: float | None = None,
    voltage_fwhm: float = 0.01,
    pre_smoothing: bool = True,
    diff_smoothing: bool = False,
    post_smoothing: bool = True,
    post_normalization: bool = True,
    interpolation_method: str | None = None,
    gaussian_order: int | None = None,
    gaussian_mode: str | None = None,
    gaussian_cval: float | None = None,
    gaussian_truncate: float | None = None,
    points_pr_split: int | None = None,
    savgol_filter_window_divisor_default: float | None = None,
    savgol_filter_window_order: int | None = None,
    max_points: int | None = None,
    **kwargs: Any,
) -> tuple[Floats, Floats]:
    """Return voltage and dQ/dV, as ``cellpy.utils.ica.dqdv_np`` of cellpy 1 does.

    The settings are cellpy's. ``points_pr_split`` does not change the curve, as in cellpy.

    Parameters
    ----------
    voltage, capacity : array_like, shape (n,)
        One charge or discharge. The curve's area is scaled to the last capacity, so a
        `fastica.FasticaWarning` says when the first is not zero.
    **kwargs
        ``normalizing_factor``, ``normalizing_roof`` and ``increment_method="diff"``.

    Examples
    --------
    >>> import numpy as np
    >>> voltage, dqdv = dqdv_np(np.linspace(3, 4, 1001), np.linspace(0, 2, 1001))
    >>> voltage[0].round(4).item(), dqdv.mean().round(2).item()
    (3.0005, 2.0)
    """
    if unknown := kwargs.keys() - {"normalizing_factor", "normalizing_roof", "increment_method"}:
        raise InputError(f"dqdv_np does not support {', '.join(sorted(unknown))}; leave it out")
    gaussian = _given(
        order=gaussian_order, mode=gaussian_mode, cval=gaussian_cval, truncate=gaussian_truncate
    )
    options = Options(
        voltage_resolution=voltage_resolution,
        capacity_resolution=capacity_resolution,
        max_points=max_points,
        pre_smoothing=pre_smoothing,
        diff_smoothing=diff_smoothing,
        post_smoothing=post_smoothing,
        voltage_fwhm=voltage_fwhm,
        gaussian=Gaussian(**gaussian),
        normalize=post_normalization,
        **_given(
            interpolation_method=interpolation_method,
            savgol_window_divisor=savgol_filter_window_divisor_default,
            savgol_order=savgol_filter_window_order,
        ),
        **kwargs,
    )
    result = differentiate(voltage, capacity, options, "dqdv")
    return result.x, result.y


def transform_half_cycle(
    voltage: ArrayLike, capacity: ArrayLike, options: Any = None, *, derivative: str = "dqdv"
) -> Any:
    """Differentiate one half-cycle, as ``cellpy.ica.transform_half_cycle`` of cellpy 2 does.

    Parameters
    ----------
    voltage, capacity : array_like, shape (n,)
        One charge or discharge.
    options : cellpy.ica.IcaOptions, optional
        cellpy's settings; its defaults if left out.
    derivative : {"dqdv", "dvdq"}
        Which derivative to take.

    Returns
    -------
    HalfCycleResult
        cellpy's own class if ``cellpy.ica`` has been imported, else one with the same fields.

    Examples
    --------
    >>> import numpy as np
    >>> result = transform_half_cycle(np.linspace(3, 4, 9), np.linspace(0, 2, 9), derivative="dvdq")
    >>> result.x[0].item(), result.y.mean().round(12).item()
    (0.125, 0.5)
    """
    one_of("derivative", derivative, ["dqdv", "dvdq"])
    if options is None:
        options = Options(normalize=derivative == "dqdv")
    elif not all(hasattr(options, field.name) for field in fields(Options)):
        raise InputError(f"options must be cellpy 2's IcaOptions, got {type(options).__name__}")
    result = differentiate(voltage, capacity, options, derivative)
    # Importing cellpy takes seconds, and code that names its class has done so already.
    peer_class = getattr(sys.modules.get("cellpy.ica"), "HalfCycleResult", None)
    return peer_class(**vars(result)) if peer_class else result


def _given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}

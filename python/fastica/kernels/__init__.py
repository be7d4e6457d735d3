"""Bare numerics on arrays, with no knowledge of batteries."""

from fastica.kernels._filters import savgol, smooth, unsmooth
from fastica.kernels._levels import count_levels
from fastica.kernels._spline import SmoothingSpline as SmoothingSpline
from fastica.kernels._spline import smoothing_spline
from fastica.kernels._svr import SvrFit as SvrFit
from fastica.kernels._svr import svr

__all__ = ["count_levels", "savgol", "smooth", "smoothing_spline", "svr", "unsmooth"]

"""Every function of `fastica.kernels` in plain Python: slow, and short enough to check by eye.

These versions take the same arguments and refuse the same input. The tests compare the compiled
kernels with them. They call none of the compiled code of fastica.
"""

from fastica.reference._filters import savgol, smooth, unsmooth
from fastica.reference._levels import count_levels
from fastica.reference._spline import smoothing_spline
from fastica.reference._svr import svr

__all__ = ["count_levels", "savgol", "smooth", "smoothing_spline", "svr", "unsmooth"]

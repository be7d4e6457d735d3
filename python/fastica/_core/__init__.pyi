import numpy as np
from numpy.typing import NDArray

from ._compat import *  # noqa: F403
from ._filters import *  # noqa: F403
from ._sigmoids import *  # noqa: F403
from ._spline import *  # noqa: F403
from ._svr import *  # noqa: F403

__version__: str

def count_levels(
    values: NDArray[np.float64], start: float, step: float, bins: int
) -> NDArray[np.uint32]: ...

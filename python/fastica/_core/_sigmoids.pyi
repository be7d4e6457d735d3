import numpy as np
from numpy.typing import NDArray

def fit_sigmoids(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    offset: float,
    nodes: list[tuple[float, float, float]],
) -> tuple[float, list[tuple[float, float, float]], float, int, bool]: ...

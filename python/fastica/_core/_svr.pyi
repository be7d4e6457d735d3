import numpy as np
from numpy.typing import NDArray

def fit_svr(
    x: NDArray[np.float64],
    y: NDArray[np.float64],
    sigmas: list[float],
    epsilon: float,
    weight: float,
    slope: bool,
) -> tuple[float, list[tuple[float, float, float]], float, str, int, float]: ...
def evaluate_svr(
    offset: float, terms: list[tuple[float, float, float]], x: NDArray[np.float64], slope: bool
) -> NDArray[np.float64]: ...

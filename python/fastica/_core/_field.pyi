import numpy as np
from numpy.typing import NDArray

REFERENCE_LENGTH: int

def describe_reference(columns: tuple[NDArray[np.float64] | None, ...]) -> list[float]: ...

from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from . import Method

_Floats: TypeAlias = NDArray[np.float64]

def thermal(
    columns: tuple[_Floats | None, ...], method: Method
) -> tuple[dict[str, Any], _Floats, _Floats, int]: ...
def fuse(readings: list[_Floats], variances: list[float], drift: _Floats) -> _Floats: ...

@final
class Electrode:
    def __new__(cls, lithiation: _Floats, voltage: _Floats) -> Self: ...

def fit_electrodes(
    negative: Electrode,
    positive: Electrode,
    start: _Floats,
    step: _Floats,
    offsets: list[int],
    dqdv: _Floats,
) -> tuple[list[tuple[str, _Floats]], list[str | None]]: ...

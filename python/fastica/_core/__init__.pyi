from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._compat import *  # noqa: F403
from ._field import *  # noqa: F403
from ._filters import *  # noqa: F403
from ._health import *  # noqa: F403
from ._sigmoids import *  # noqa: F403
from ._spline import *  # noqa: F403
from ._svr import *  # noqa: F403

__version__: str

def count_levels(
    values: NDArray[np.float64], start: float, step: float, bins: int
) -> NDArray[np.uint32]: ...

_Columns: TypeAlias = tuple[NDArray[np.float64] | None, ...]
_Cycles: TypeAlias = NDArray[np.int32] | NDArray[np.int64] | None

PEAK_COLUMNS: list[str]

@final
class Method:
    def __new__(cls, settings: str) -> Self: ...
    def uncorrected(self) -> Method: ...

@final
class Stream:
    def __new__(cls, method: Method, threads: int | None) -> Self: ...
    def waiting_rows(self) -> int: ...
    def push(
        self, chunks: list[tuple[_Columns, _Cycles, list[tuple[int | None, int]]]], ended: list[int]
    ) -> dict[str, Any]: ...

@final
class Counter:
    def __new__(cls, method: Method) -> Self: ...
    @staticmethod
    def from_json(state: str) -> Counter: ...
    def to_json(self) -> str: ...
    def update(self, columns: _Columns) -> None: ...
    def merge(self, other: Counter) -> None: ...
    def curve(self) -> dict[str, Any]: ...

def ica_of_groups(columns: _Columns, lengths: list[int], method: Method) -> dict[str, Any]: ...
def turns(values: NDArray[np.float64]) -> list[int]: ...
def ica(columns: _Columns, method: Method) -> dict[str, Any]: ...

from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from fastica._util.arguments import Floats

__all__ = [
    "BLANK_CYCLE",
    "PEAK_COLUMNS",
    "REFERENCE_LENGTH",
    "ArrowTable",
    "BatchResults",
    "Counter",
    "DvPeakFinder",
    "Electrode",
    "HalfCell",
    "Method",
    "Stream",
    "Tables",
    "__version__",
    "count_levels",
    "describe_reference",
    "evaluate_spline",
    "evaluate_svr",
    "fit_checkups",
    "fit_partial_charges",
    "fit_sigmoids",
    "fit_spline",
    "fit_svr",
    "fuse",
    "gcv_score",
    "group_rows",
    "ica",
    "ica_of_groups",
    "named_filter",
    "need_no_repair",
    "onto_grid",
    "parse_times",
    "resample_curves",
    "savgol",
    "savgol_any_window",
    "smooth",
    "thermal",
    "turns",
    "unsmooth",
]

_Columns: TypeAlias = tuple[Floats | None, ...]
_Cycles: TypeAlias = NDArray[np.int32] | NDArray[np.int64] | None
_Chunk: TypeAlias = tuple[_Columns, _Cycles, list[tuple[int | None, int]]]
_Triples: TypeAlias = list[tuple[float, float, float]]

__version__: str
BLANK_CYCLE: int
PEAK_COLUMNS: list[str]
REFERENCE_LENGTH: int

def parse_times(joined: bytes, lengths: NDArray[np.uint32], format: str) -> Floats: ...
def count_levels(values: Floats, start: float, step: float, bins: int) -> NDArray[np.uint32]: ...

@final
class Method:
    def __new__(cls, settings: str) -> Self: ...
    def uncorrected(self) -> Method: ...
    def with_peaks(
        self,
        prominence: float,
        charge: float,
        standard_errors: float,
        ends: bool,
        separation: float | None,
    ) -> Method: ...

@final
class Stream:
    def __new__(
        cls, method: Method, thermal: bool, threads: int | None, snapshots: bool = False
    ) -> Self: ...
    def resume(self, cell: int, snapshots: list[bytes]) -> None: ...
    def waiting_rows(self) -> int: ...
    def push(self, chunks: list[_Chunk], ended: list[int]) -> BatchResults: ...

@final
class BatchResults:
    def snapshots(self) -> list[tuple[int, list[tuple[Any, ...]]]]: ...
    def bytes(self) -> int: ...

def group_rows(hashes: NDArray[np.uint64]) -> tuple[NDArray[np.uintp], list[tuple[int, int]]]: ...
def need_no_repair(chunk: _Chunk) -> list[bool]: ...

@final
class Tables:
    def __new__(
        cls, batches: list[BatchResults], cells: list[tuple[int, str]], first: int, thermal: bool
    ) -> Self: ...
    def ranges(self) -> list[tuple[int, int, int, int]]: ...
    def table(self, name: str) -> ArrowTable: ...

@final
class ArrowTable:
    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]: ...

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
def turns(values: Floats) -> list[int]: ...
def ica(columns: _Columns, method: Method) -> dict[str, Any]: ...
def describe_reference(columns: _Columns) -> list[float]: ...
def thermal(columns: _Columns, method: Method) -> tuple[dict[str, Any], Floats, Floats, int]: ...
def fuse(readings: list[Floats], variances: list[float], drift: Floats) -> Floats: ...

@final
class HalfCell:
    def __new__(cls, lithiation: Floats, voltage: Floats) -> Self: ...

@final
class Electrode:
    def __new__(cls, first: HalfCell, second: HalfCell | None = None) -> Self: ...
    @property
    def bounds(self) -> tuple[float, float]: ...
    def potential(self, lithiation: Floats, share: float, spread: float) -> Floats: ...

def fit_checkups(
    checkups: list[list[tuple[list[Electrode], Floats, float, float]]],
    slope_weight: float,
    inhomogeneity: bool,
) -> tuple[list[tuple[str, Floats]], list[str | None]]: ...
def fit_partial_charges(
    log: list[Floats],
    charges: list[tuple[int, int, float, int, float]],
    period_count: int,
    chemistries: list[tuple[list[Electrode], list[float]]],
) -> list[tuple[str, Floats]]: ...
def named_filter(name: str) -> Floats: ...
def smooth(values: Floats, weights: Floats, full: bool) -> Floats: ...
def unsmooth(smoothed: Floats, weights: Floats, full: bool) -> Floats: ...
def savgol(values: Floats, window: int, order: int, derivative: int) -> Floats: ...
def fit_spline(
    x: Floats,
    y: Floats,
    weights: Floats | None,
    *,
    p: float | None = None,
    lam: float | None = None,
) -> tuple[Floats, float]: ...
def evaluate_spline(pieces: Floats, x: Floats, derivative: int) -> Floats: ...
def fit_svr(
    x: Floats,
    y: Floats,
    sigmas: list[float],
    epsilon: float,
    weight: float,
    slope: bool,
) -> tuple[float, _Triples, float, str, int, float]: ...
def evaluate_svr(offset: float, terms: _Triples, x: Floats, slope: bool) -> Floats: ...
def fit_sigmoids(
    x: Floats,
    y: Floats,
    offset: float,
    nodes: _Triples,
) -> tuple[float, _Triples, float, int, bool]: ...
def gcv_score(x: Floats, y: Floats, weights: Floats | None, lam: float) -> float: ...
def onto_grid(x: Floats, y: Floats, grid: Floats) -> Floats: ...
def savgol_any_window(values: Floats, window: int, order: int, derivative: int) -> Floats: ...
def resample_curves(
    curves: tuple[Any, ...], low: float, step: float, points: int, as_capacity: bool
) -> Floats: ...

@final
class DvPeakFinder:
    def __new__(cls) -> Self: ...
    def find(
        self,
        curves: tuple[Any, ...],
        variances: list[tuple[float, float] | None],
        ic_peaks: tuple[Floats, list[int]],
        starts_cell: list[bool],
    ) -> tuple[NDArray[np.uintp], NDArray[np.uint32], Floats]: ...

"""LEAN online: `LeanCounter`."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastica import _core
from fastica.curves import IcCurve, from_core, sample_columns, warn_of
from fastica.errors import InputError
from fastica.methods import Lean


class LeanCounter:
    """Count one charge or discharge as its samples arrive (Feng et al., 2020, Table 4).

    Memory grows with the voltage range, not with the samples. The curve equals that of
    ``ica(..., method=Lean(bucket, filter))``, whatever the size of each update. A counter keeps no
    samples, so it repairs only gaps in time. Give it the constant-current part, without nulls or
    glitches. Counters can be merged and pickled.

    Parameters
    ----------
    bucket : float
        Width of a bucket in V.
    filter : str, sequence of float or None
        One of the paper's filters, or weights, as for `Lean`.
    resolution : float, optional
        The logger's voltage resolution in V, or 0 if it does not round. By default it is detected
        from the first thousand changes of the voltage.

    Examples
    --------
    >>> counter = LeanCounter(bucket=0.01)
    >>> for k in range(100):
    ...     _ = counter.update(3.0 + 0.002 * k, capacity=0.005 * k)
    >>> round(counter.curve().area(), 3)
    0.495
    """

    def __init__(
        self,
        bucket: float = 0.005,
        filter: str | Sequence[float] | None = None,
        *,
        resolution: float | None = None,
    ) -> None:
        self._method = Lean(bucket, filter, resolution=resolution)
        self._counter = _core.Counter(self._method._compiled)

    def update(
        self,
        voltage: ArrayLike,
        capacity: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
        current: ArrayLike | None = None,
    ) -> Self:
        """Count the next sample or samples, given as for `ica`. An error changes nothing."""
        columns: list[Any] = [[v] if np.isscalar(v) else v for v in (voltage, capacity, time)]
        self._counter.update(sample_columns(columns[0], columns[1], columns[2], current))
        return self

    def merge(self, other: "LeanCounter") -> Self:
        """Add what ``other`` has counted, such as an earlier or later part of the same charge."""
        if not isinstance(other, LeanCounter):
            raise InputError(f"only another LeanCounter can be merged, got {type(other).__name__}")
        self._counter.merge((copy.copy(other) if other is self else other)._counter)
        return self

    def curve(self) -> IcCurve:
        """Return the curve of all samples so far; you can add more samples afterwards."""
        parts = self._counter.curve()
        curve = from_core(parts, self._method)
        if not 0 < curve.area() < np.inf:
            raise InputError("dQ/dV overflows floating point; check the units and the bucket")
        warn_of(parts, stacklevel=2)
        return curve

    def __getstate__(self) -> tuple[Lean, str]:
        return self._method, self._counter.to_json()

    def __setstate__(self, state: tuple[Lean, str]) -> None:
        self._method, self._counter = state[0], _core.Counter.from_json(state[1])

    def __repr__(self) -> str:
        return f"LeanCounter(bucket={self._method.bucket}, filter={self._method.filter!r})"

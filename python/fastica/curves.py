"""One curve from arrays: `ica` and `dva`, and what they return."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats, floats, number
from fastica._util.plottable import Plottable
from fastica._util.units import CapacityUnit
from fastica.errors import FasticaWarning, InputError
from fastica.kernels import unsmooth
from fastica.methods import Lean, Method, Peaks, Sigmoids, as_method, as_peak_rule

Direction = Literal["charge", "discharge"]
PLATEAU_COLUMNS = pl.Schema(
    {"node": pl.Int64(), **dict.fromkeys(["voltage_v", "width_v", "capacity_ah"], pl.Float64())}
)


@dataclass(frozen=True, eq=False, repr=False)
class IcCurve(Plottable):
    """An incremental capacity curve: dQ/dV in buckets of equal width.

    Attributes
    ----------
    start_v, step_v : float
        Centre of the lowest bucket and the width of each, in V.
    dqdv : ndarray
        Ah/V by ascending voltage, positive in both directions. Its sum times ``step_v`` is the
        charge that passed.
    direction : {"charge", "discharge"}
    cv_capacity_ah : float
        Charge that passed at constant voltage, which is not under the curve.
    """

    start_v: float
    step_v: float
    dqdv: Floats
    direction: Direction
    cv_capacity_ah: float
    _asked: Method = field(kw_only=True)
    _choices: str = field(kw_only=True)
    _fit: str | None = field(kw_only=True)
    _variance: tuple[float, float] | None = field(kw_only=True)
    _peaks: Sequence[Sequence[float]] = field(kw_only=True)
    _unit: CapacityUnit = field(default=CapacityUnit(), kw_only=True)

    @cached_property
    def voltage(self) -> Floats:
        """Centre of each bucket in V, ascending."""
        return self.start_v + self.step_v * np.arange(len(self.dqdv), dtype=np.float64)

    @cached_property
    def capacity(self) -> Floats:
        """Charge in Ah that had passed at each voltage; descending for a discharge."""
        below = self._charge_below(self.voltage)
        return below if self.direction == "charge" else self.area() - below

    @cached_property
    def method(self) -> Method:
        """The method with every automatic choice filled in; it gives this curve again."""
        return self._asked._with_choices(self._choices)

    @property
    def fit(self) -> dict[str, Any]:
        """The report of a fitted method, such as its solver's status; empty for LEAN."""
        return dict(json.loads(self._fit or "{}"))

    @property
    def stderr(self) -> Floats | None:
        """Standard error of each bucket in Ah/V, from noise and sampling; None unless from LEAN."""
        if self._variance is None:
            return None
        gain, floor = self._variance
        return np.sqrt(gain * self.dqdv + floor)

    def peaks(self) -> pl.DataFrame:
        """Return the peaks, by ascending voltage. `Peaks` has the rule for what counts as one.

        The columns are ``voltage_v`` (finer than a bucket), ``height`` and ``prominence`` (Ah/V),
        ``width_v`` (at half the prominence) and ``area_ah`` (from valley to valley).
        """
        schema = dict.fromkeys(_core.PEAK_COLUMNS, pl.Float64)
        return pl.DataFrame(self._peaks, schema=schema, orient="row")

    def plateaus(self) -> pl.DataFrame:
        """Return the ``node``, ``voltage_v``, ``width_v`` and ``capacity_ah`` of each sigmoid."""
        require_plateaus(self._asked)
        return pl.DataFrame(self.fit["plateaus"], schema=PLATEAU_COLUMNS)

    def area(self, low: float = -np.inf, high: float = np.inf) -> float:
        """Return the charge in Ah between two voltages; by default, all of it.

        Within a bucket the curve slopes as its neighbours do, as for `capacity` and
        `Analysis.grid`.
        """
        low, high = number("low", low), number("high", high)
        if not low <= high:
            raise InputError(f"area needs low <= high, got {low} and {high}")
        below, above = self._charge_below([low, high])
        return float(above - below)

    @property
    def _edges(self) -> Floats:
        return self.start_v + self.step_v * (np.arange(len(self.dqdv) + 1) - 0.5)

    @cached_property
    def _integral(self) -> tuple[Floats, Floats]:
        """The charge below each edge, and the rise across each bucket, which keeps it above 0."""
        dqdv = self.dqdv
        padded = np.concatenate([dqdv[:1], dqdv, dqdv[-1:]])
        rises = np.clip((padded[2:] - padded[:-2]) / 2, -2 * dqdv, 2 * dqdv)
        return np.append(0.0, np.cumsum(dqdv)) * self.step_v, rises

    def _charge_below(self, voltages: ArrayLike) -> Floats:
        """Integrate up to each voltage, as ``Integral::below`` does in Rust."""
        (at_edges, rises), buckets = self._integral, len(self.dqdv)
        place = np.interp(np.asarray(voltages), self._edges[[0, -1]], [0, buckets])
        k = np.minimum(place.astype(np.intp), buckets - 1)
        part = place - k
        within = part * (self.dqdv[k] - rises[k] * (1 - part) / 2)
        return np.asarray(at_edges[k] + within * self.step_v)

    def _voltage_holding(self, below: Floats) -> Floats:
        """Return the inverse of `_charge_below`."""
        at_edges, rises = self._integral
        below = below.clip(0, at_edges[-1])
        k = np.searchsorted(at_edges[1:-1], below)
        rest, first = (below - at_edges[k]) / self.step_v, self.dqdv[k] - rises[k] / 2
        divisor = first + np.sqrt(np.maximum(first**2 + 2 * rises[k] * rest, 0))
        return self._edges[k] + self.step_v * 2 * rest / np.where(divisor > 0, divisor, 1)

    def rebuild(self, capacity: ArrayLike) -> Floats:
        """Return the voltage at which each ``capacity``, in Ah since the start, had passed.

        After LEAN with one of the paper's filters or none, the filter is undone and the voltage
        is the centre of a bucket. So with a bucket of one level, a monotonic log comes back
        sample for sample (Feng et al., 2020, Corollary 1). Any other curve is integrated.
        """
        passed, total = floats("capacity", capacity), self.area()
        if not np.all(np.abs(passed / total - 0.5) <= 0.5 + 1e-6):
            raise InputError(f"capacity must lie between 0 and the curve's {total:.6g} Ah")
        method, dqdv, voltage = self.method, self.dqdv, self.voltage
        if not isinstance(method, Lean) or method.filter == "gaussian":
            return self._voltage_holding(passed if self.direction == "charge" else total - passed)
        if method.filter is not None:
            dqdv = np.maximum(unsmooth(dqdv, method.filter), 0.0)
            voltage = voltage[(len(voltage) - len(dqdv)) // 2 :][: len(dqdv)]
        order = slice(None, None, 1 if self.direction == "charge" else -1)
        reached = np.cumsum(dqdv[order]) * (total / dqdv.sum())
        return voltage[order][np.searchsorted(reached[:-1], passed)]

    def to_polars(self) -> pl.DataFrame:
        """Return a row for each bucket: ``voltage_v``, ``dqdv`` and ``capacity_ah``.

        If the cell's mass is known, ``dqdv_mah_g`` and ``capacity_mah_g`` follow; or the same
        per cm², if its area is known.
        """
        columns = {"voltage_v": self.voltage, "dqdv": self.dqdv, "capacity_ah": self.capacity}
        if (unit := self._unit).is_specific:
            columns[f"dqdv_{unit.suffix}"] = self.dqdv * unit.per_ah
            columns[f"capacity_{unit.suffix}"] = self.capacity * unit.per_ah
        return pl.DataFrame(columns)

    def _summary_tables(self) -> list[pl.DataFrame]:
        return [self.peaks()]

    def __repr__(self) -> str:
        peaks = ", ".join(f"{peak[0]:.4g}" for peak in self._peaks)
        return (
            f"<IcCurve: {self.direction} of {self.area():.4g} Ah, {len(self.dqdv)} buckets from "
            f"{self.voltage[0]:.4g} to {self.voltage[-1]:.4g} V, "
            f"{f'peaks at {peaks} V' if peaks else 'no peak'}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class DvCurve(Plottable):
    """A differential voltage curve: the reciprocal of dQ/dV, against the charge passed.

    Attributes
    ----------
    capacity : ndarray
        Ah since the start, ascending and unevenly spaced.
    dvdq : ndarray
        V/Ah, positive in both directions.
    voltage : ndarray
        V at each point.
    direction : {"charge", "discharge"}
    method : Method
        With every automatic choice filled in.
    """

    capacity: Floats
    dvdq: Floats
    voltage: Floats
    direction: Direction
    method: Method
    _source: IcCurve | None = field(default=None, kw_only=True)

    @property
    def _unit(self) -> CapacityUnit:
        return self._source._unit if self._source else CapacityUnit()

    def peaks(self) -> pl.DataFrame:
        """Return the peaks that stand out from the noise, by ascending capacity.

        The columns are ``capacity_ah`` (since the start), ``voltage_v``, ``height`` and
        ``prominence`` (V/Ah), ``width_ah`` (at half the prominence) and ``to_next_ah``, the charge
        between this peak and the next one.
        """
        curve = self._source or ica(self.voltage, self.capacity)
        buckets, ic_peaks = (curve.dqdv, [len(curve.dqdv)]), curve.peaks()["voltage_v"].to_numpy()
        stored = [curve.start_v], [curve.step_v], buckets, [curve.direction == "charge"]
        finder = _core.DvPeakFinder()
        index, _, values = finder.find(
            stored, [curve._variance], (ic_peaks, [len(ic_peaks)]), [True]
        )
        return dv_peak_table(values, pl.DataFrame({"segment": index})).drop("segment")

    def to_polars(self) -> pl.DataFrame:
        """Return a row for each point: ``capacity_ah``, ``dvdq`` and ``voltage_v``.

        If the cell's mass or area is known, the first two follow again in that specific unit.
        """
        columns = {"capacity_ah": self.capacity, "dvdq": self.dvdq, "voltage_v": self.voltage}
        if (unit := self._unit).is_specific:
            columns[f"capacity_{unit.suffix}"] = self.capacity * unit.per_ah
            columns[f"dvdq_{unit.suffix}"] = self.dvdq / unit.per_ah
        return pl.DataFrame(columns)

    def __repr__(self) -> str:
        return f"<DvCurve: {self.direction}, {len(self.dvdq)} points to {self.capacity[-1]:.4g} Ah>"


def ica(
    voltage: ArrayLike,
    capacity: ArrayLike | None = None,
    *,
    time: ArrayLike | None = None,
    current: ArrayLike | None = None,
    method: Method | str | None = None,
    correct_current: bool = True,
    peaks: Peaks | None = None,
) -> IcCurve:
    """Return the incremental capacity curve, dQ/dV, of one charge or discharge.

    Rests and a constant-voltage tail are left out. Nulls, glitches and gaps are left out too, with
    a `FasticaWarning`. The direction is taken from the voltage.

    Parameters
    ----------
    voltage : array_like, shape (n,)
        V, in time order.
    capacity : array_like, shape (n,), optional
        Ah. It may count up or down, from any value.
    time, current : array_like, shape (n,), optional
        s and A, in place of ``capacity``. A constant current may be one number.
    method : Method or str, optional
        ``Lean()`` by default.
    correct_current : bool
        Whether to remove the voltage jumps that steps of the current cause in the resistance.
    peaks : Peaks, optional
        The rule for what counts as a peak; ``Peaks()`` by default.

    Examples
    --------
    >>> voltage = np.linspace(3.4, 4.0, 2000)
    >>> capacity = 2.0 / (1 + np.exp((3.7 - voltage) / 0.02))
    >>> peak = ica(voltage, capacity).peaks().row(0, named=True)
    >>> round(peak["voltage_v"], 3), round(peak["height"], 1)
    (3.7, 25.0)
    """
    return _curve(sample_columns(voltage, capacity, time, current), method, correct_current, peaks)


def dva(
    voltage: ArrayLike,
    capacity: ArrayLike | None = None,
    *,
    time: ArrayLike | None = None,
    current: ArrayLike | None = None,
    method: Method | str | None = None,
    correct_current: bool = True,
) -> DvCurve:
    """Return the differential voltage curve, dV/dQ, of one charge or discharge.

    The arguments are those of `ica`. Buckets that hold no charge are left out.

    Examples
    --------
    >>> curve = dva(np.linspace(3.0, 4.0, 500), np.linspace(0.0, 2.0, 500))
    >>> round(float(np.median(curve.dvdq)), 2)
    0.5
    """
    return reciprocal(
        _curve(sample_columns(voltage, capacity, time, current), method, correct_current)
    )


def reciprocal(curve: IcCurve) -> DvCurve:
    """Return the dV/dQ curve that belongs to a dQ/dV curve."""
    filled = np.flatnonzero(curve.dqdv > 1e-9 * curve.dqdv.max())
    order = filled if curve.direction == "charge" else filled[::-1]
    dvdq = 1.0 / curve.dqdv[order]
    points = curve.capacity[order], dvdq, curve.voltage[order]
    return DvCurve(*points, curve.direction, curve.method, _source=curve)


def dv_peak_table(values: Floats, keys: pl.DataFrame) -> pl.DataFrame:
    """Return the dV/dQ peaks from the compiled module, each after its row of ``keys``."""
    names = "capacity_ah", "voltage_v", "height", "prominence", "width_ah"
    peaks = pl.DataFrame(dict(zip(names, values.reshape(-1, len(names)).T, strict=True)))
    segment, capacity = pl.col("segment"), pl.col("capacity_ah")
    to_next = pl.when(segment == segment.shift(-1)).then(capacity.shift(-1) - capacity)
    return keys.hstack(peaks).sort(segment, capacity).with_columns(to_next_ah=to_next)


def sample_columns(
    voltage: ArrayLike,
    capacity: ArrayLike | None,
    time: ArrayLike | None,
    current: ArrayLike | None,
    temperature: ArrayLike | None = None,
) -> tuple[Floats | None, ...]:
    """Return the voltage, time, current, capacity and temperature that the kernels take."""
    volts = floats("voltage", voltage)

    def alongside(name: str, values: ArrayLike) -> Floats:
        column = floats(name, values)
        if len(column) != len(volts):
            raise InputError(
                f"voltage and {name} have different lengths ({len(volts)} and {len(column)}); "
                "pass one value per sample in each"
            )
        return column

    degrees = None if temperature is None else alongside("temperature", temperature)
    if capacity is not None and time is None and current is None:
        return volts, None, None, alongside("capacity", capacity), degrees
    if capacity is not None or time is None or current is None:
        raise InputError("pass either capacity, or both time and current")
    if np.isscalar(current):
        current = np.full(len(volts), number("current", current))
    return volts, alongside("time", time), alongside("current", current), None, degrees


def _curve(
    columns: tuple[Floats | None, ...],
    method: Method | str | None,
    correct_current: bool,
    peaks: Peaks | None = None,
) -> IcCurve:
    method = as_method(method)
    parts = _core.ica(columns, method._recipe(correct_current, as_peak_rule(peaks)))
    warn_of(parts, stacklevel=3)
    return from_core(parts, method)


def require_plateaus(method: Method) -> None:
    """Refuse a method that finds no plateaus."""
    if not isinstance(method, Sigmoids):
        raise InputError(f"{method.name} finds no plateaus; use method=fastica.Sigmoids()")


def warn_of(parts: dict[str, Any], stacklevel: int) -> None:
    """Raise the warnings that the compiled module returned for one curve."""
    if parts["warnings"]:
        warnings.warn("; ".join(parts["warnings"]), FasticaWarning, stacklevel=stacklevel + 1)


def from_core(parts: dict[str, Any], method: Method) -> IcCurve:
    """Wrap what the compiled module returns for one curve."""
    return IcCurve(
        parts["start_v"],
        parts["step_v"],
        parts["dqdv"],
        parts["direction"],
        parts["cv_capacity_ah"],
        _asked=method,
        _choices=parts["method"],
        _fit=parts["fit"],
        _variance=parts["variance"],
        _peaks=parts["peaks"],
    )

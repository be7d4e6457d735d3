"""Thermal curves of one charge or discharge: `dtv`, and what it returns."""

import warnings
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastica import _core
from fastica._util.arguments import Floats, floats
from fastica._util.plottable import Plottable
from fastica.curves import Direction, IcCurve, from_core, sample_columns
from fastica.errors import FasticaWarning, InputError
from fastica.methods import Method, as_method

__all__ = ["ThermalCurve", "dtv"]

# The voltage is flat at the end if this share of the samples lies in this last part of its range.
_FLAT_SHARE, _END_OF_RANGE = 0.15, 0.03


@dataclass(frozen=True, eq=False, repr=False)
class ThermalCurve(Plottable):
    """How the temperature changes at each voltage. Values are NaN where it is not known.

    Attributes
    ----------
    voltage : ndarray
        Centre of each bucket in V, ascending.
    dtdv : ndarray
        dT/dV in K/V. It is negative if the cell warms during a discharge.
    dtdt : ndarray
        dT/dt in K/s, positive while the cell warms. All NaN if no time was given.
    direction : {"charge", "discharge"}
    """

    voltage: Floats
    dtdv: Floats
    dtdt: Floats
    direction: Direction

    def to_polars(self) -> pl.DataFrame:
        """Return a row for each bucket: ``voltage_v``, ``dtdv`` and ``dtdt``."""
        columns = {"voltage_v": self.voltage, "dtdv": self.dtdv, "dtdt": self.dtdt}
        return pl.DataFrame(columns, nan_to_null=True)

    def __repr__(self) -> str:
        return (
            f"<ThermalCurve: {self.direction}, {len(self.voltage)} buckets from "
            f"{self.voltage[0]:.4g} to {self.voltage[-1]:.4g} V>"
        )


def dtv(
    voltage: ArrayLike,
    temperature: ArrayLike,
    *,
    time: ArrayLike | None = None,
    current: ArrayLike | None = None,
    method: Method | str | None = None,
) -> ThermalCurve:
    """Return dT/dV (differential thermal voltammetry) and dT/dt of one charge or discharge.

    The change of temperature is taken over 20 s and smoothed by a Kalman filter (Tian et al.,
    2020). The filter runs forward and backward, so it adds no lag. The amount of smoothing follows
    from the sensor's noise and rounding. Nulls, spikes and placeholders such as 255 and −40 are
    left out, with a `FasticaWarning`.

    Parameters
    ----------
    voltage, temperature : array_like, shape (n,)
        Voltage in V and temperature in °C or K, in time order.
    time : array_like, shape (n,), optional
        Time in s. Without it, the samples are treated as evenly spaced, and there is no dT/dt.
    current : array_like, shape (n,), optional
        Current in A. With it, rests and constant-voltage holds are found and left out.
    method : Method or str, optional
        How the voltage is put into buckets, as for `ica`.

    Returns
    -------
    ThermalCurve

    Examples
    --------
    >>> time = np.arange(3600.0)
    >>> curve = dtv(3.2 + time / 3600, 25 + time / 1200, time=time)
    >>> round(float(np.median(curve.dtdv)), 1), round(float(np.median(curve.dtdt)) * 3600, 1)
    (3.0, 3.0)
    """
    volts, degrees = floats("voltage", voltage), floats("temperature", temperature)
    if time is not None:
        columns = sample_columns(volts, None, time, 1.0 if current is None else current, degrees)
    elif current is None:
        columns = sample_columns(volts, np.arange(len(volts)), None, None, degrees)
    else:
        raise InputError("current needs time; pass both, or neither")
    method = as_method(method)
    parts, dtdv, dtdt, rejected = _core.thermal(columns, method._compiled)
    curve, notes = from_core(parts, method), parts["warnings"]
    if current is None and _ends_flat(curve):
        notes.append(
            "the voltage is flat at the end; if that is a constant-voltage hold, "
            "pass current so that it is left out"
        )
    if rejected:
        notes.append(
            f"left out {rejected} of the temperatures because they are missing or are outliers"
        )
    if notes:
        warnings.warn("; ".join(notes), FasticaWarning, stacklevel=2)
    return ThermalCurve(curve.voltage, dtdv, dtdt, curve.direction)


def _ends_flat(curve: IcCurve) -> bool:
    in_time_order = curve.dqdv if curve.direction == "charge" else curve.dqdv[::-1]
    end = in_time_order[int((1 - _END_OF_RANGE) * len(in_time_order)) :]
    return bool(end.sum() > _FLAT_SHARE * in_time_order.sum())

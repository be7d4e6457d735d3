"""Health indicators: the numbers that are read from the constant-current part of a charge."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import polars as pl

from fastica._batch.plateaus import plateaus_of
from fastica._util.arguments import Floats, finite
from fastica.errors import InputError
from fastica.health.batches import CurveBatch
from fastica.health.charges import Charges, Readings, Rows

NO_TEMPERATURE = "the temperature is not known"

# More steps in a window usually mean that a voltage was given in mV.
_MAX_POINTS = 500
# More than the voltage of any pack.
_MAX_WIDTH_V = 1e4
# A charge reaches a voltage if it comes this close. The last sample is often just below the limit.
_NEAR_V = 0.002
# A step of a window was not logged if it has less than this fraction of the largest step's charge.
_MIN_STEP_FRACTION = 1e-3
# How far a peak may move from the voltage that the user gave, as the cell ages.
_MAX_PEAK_SHIFT_V = 0.1


@dataclass(frozen=True)
class Indicator:
    """Base class of all indicators.

    An indicator's ``name`` identifies it in a model file and on the command line.

    Parameters
    ----------
    relative : bool, optional
        Whether to use the change since the cell's first usable charge. This removes differences
        between cells, but the records must include that charge. By default training decides.
    """

    name: ClassVar[str]
    _by_name: ClassVar[dict[str, type["Indicator"]]] = {}
    _method: ClassVar[str | None] = None
    _thermal: ClassVar[bool] = False
    # Whether a relative reading is a fraction of the first, and not a difference from it.
    _proportional: ClassVar[bool] = True

    relative: bool | None = field(default=None, kw_only=True)

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Indicator._by_name.setdefault(cls.name, cls)

    def __post_init__(self) -> None:
        for setting in dataclasses.fields(self):
            value = getattr(self, setting.name)
            if value is None and setting.default is None:
                continue
            if setting.type != bool | None:
                object.__setattr__(self, setting.name, finite(setting.name, value))
            elif not isinstance(value, bool):
                raise InputError(f"{setting.name} must be True, False or None, got {value!r}")
        low, high = getattr(self, "low", None), getattr(self, "high", None)
        if low is not None and high is not None and not low < high:
            raise InputError(f"low must be a voltage below high, got {low} and {high}")

    def _settings(self) -> dict[str, Any]:
        return {"name": self.name, **dataclasses.asdict(self)}

    def _read(self, charges: Charges) -> Readings:
        raise InputError(
            "Indicator is a base class; use a subclass such as fastica.health.PeakHeight()"
        )


def from_settings(settings: dict[str, Any]) -> Indicator:
    """Build an indicator from its name, with hyphens or underscores, and its fields."""
    fields = dict(settings)
    name = str(fields.pop("name"))
    kind = Indicator._by_name.get(name.replace("-", "_").lower())
    if kind is None:
        raise InputError(f"there is no indicator {name!r}; use {', '.join(Indicator._by_name)}")
    allowed = {one.name: one.default is dataclasses.MISSING for one in dataclasses.fields(kind)}
    if unknown := [key for key in fields if key not in allowed]:
        raise InputError(f"{kind.name} has no setting {unknown[0]!r}; use {', '.join(allowed)}")
    if missing := [key for key, needed in allowed.items() if needed and key not in fields]:
        raise InputError(f"{kind.name} needs {' and '.join(missing)}, in V")
    return kind(**fields)


@dataclass(frozen=True)
class _MainPeak(Indicator):
    low: float | None = None
    high: float | None = None

    def _read(self, charges: Charges) -> Readings:
        voltage, height = charges.greatest_peak("height", self.low, self.high).T
        readings = charges.readings(
            self._of_peak(charges, voltage, height), np.c_[voltage, voltage]
        )
        bounded = self.low is not None or self.high is not None
        reason = f"the charge has no peak{' between the voltages given' * bounded}"
        return readings.reject(np.isnan(voltage), reason)

    def _of_peak(self, charges: Charges, voltage: Floats, height: Floats) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True)
class PeakHeight(_MainPeak):
    """The height of the main peak of dQ/dV (Tian et al., 2020).

    Parameters
    ----------
    low, high : float, optional
        In V. The main peak is the tallest peak between these voltages. By default the whole charge
        is searched.
    relative : bool, optional
        See `Indicator`.

    Examples
    --------
    >>> PeakHeight(3.6, 3.8).high
    3.8
    """

    name = "peak_height"

    def _of_peak(self, charges: Charges, voltage: Floats, height: Floats) -> Floats:
        return height[:, None]


@dataclass(frozen=True)
class PeakPosition(_MainPeak):
    """The voltage of the main peak of dQ/dV.

    Parameters
    ----------
    low, high, relative
        See `PeakHeight`.
    """

    name = "peak_position"
    _proportional = False

    def _of_peak(self, charges: Charges, voltage: Floats, height: Floats) -> Floats:
        return voltage[:, None]


@dataclass(frozen=True)
class PeakArea(_MainPeak):
    """The charge in a band of ``width`` volts centred on the main peak.

    The band has a fixed width. The valleys on each side of the peak would be poor limits, because
    they jump when a neighbouring peak disappears.

    Parameters
    ----------
    low, high, relative
        See `PeakHeight`.
    width : float
        The width of the band, in V.
    """

    name = "peak_area"

    width: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.width < _MAX_WIDTH_V:
            raise InputError(f"width must be a positive voltage, got {self.width}")

    def _read(self, charges: Charges) -> Readings:
        readings = super()._read(charges)
        assert readings.feature_voltages is not None
        low, high = self._band(readings.feature_voltages[:, 0]).T
        return readings.require_range(
            low, high, "the charge does not cover the band around its peak"
        )

    def _of_peak(self, charges: Charges, voltage: Floats, height: Floats) -> Floats:
        return charges.between(self._band(voltage))

    def _band(self, voltage: Floats) -> Floats:
        return np.add.outer(voltage, [-0.5 * self.width, 0.5 * self.width])


@dataclass(frozen=True)
class ChargeBetweenPeaks(Indicator):
    """The charge that passes from one peak to another (Tang et al., 2021, Eq. 1).

    Parameters
    ----------
    low, high : float
        The approximate voltages of the two peaks, in V. For each, the most prominent peak within
        0.1 V is used, unless that peak is closer to the other voltage.
    relative : bool, optional
        See `Indicator`.
    """

    name = "charge_between_peaks"

    low: float
    high: float

    def _read(self, charges: Charges) -> Readings:
        max_shift = min(_MAX_PEAK_SHIFT_V, 0.5 * (self.high - self.low))
        lower = charges.greatest_peak(
            "prominence", self.low - _MAX_PEAK_SHIFT_V, self.low + max_shift
        )
        upper = charges.greatest_peak(
            "prominence", self.high - max_shift, self.high + _MAX_PEAK_SHIFT_V
        )
        voltages = np.c_[lower[:, 0], upper[:, 0]]
        readings = charges.readings(charges.between(voltages), voltages)
        for near, found in zip((self.low, self.high), voltages.T, strict=True):
            readings = readings.reject(np.isnan(found), f"the charge has no peak near {near:g} V")
        return readings


@dataclass(frozen=True)
class PlateauCapacities(Indicator):
    """The capacity of each plateau of a `fastica.Sigmoids` fit (Han et al., 2019, Eq. 10).

    Records are analysed with ``Sigmoids()`` unless a method is given. Each plateau is followed
    through its cell's life, and a node that a curve does not need counts as 0 Ah.

    Parameters
    ----------
    relative : bool, optional
        See `Indicator`.
    """

    name = "plateau_capacities"
    _method = "sigmoids"

    def _read(self, charges: Charges) -> Readings:
        source = charges.source
        fits = charges.look_up(source.segments.lazy().select("segment", "direction", "fit"))
        plateaus = plateaus_of(charges.table["segment", "cell"].hstack(fits), source.method).lazy()
        capacities = (
            pl.col("capacity_ah").filter(pl.col("node") == node).sum().alias(f"node {node}")
            for node in range(1, source.method._settings()["nodes"] + 1)
        )
        voltage = pl.col("voltage_v")
        ends = voltage.min().alias("low"), voltage.max().alias("high")
        numbers = charges.look_up(plateaus.group_by("segment").agg(*ends, *capacities)).to_numpy()
        readings = charges.readings(numbers[:, 2:], numbers[:, :2])
        return readings.reject(~readings.valid, "the fit found no plateau")


@dataclass(frozen=True)
class Window(Indicator):
    """Base class of the indicators that use a curve between two voltages."""

    low: float
    high: float
    step: float = 0.01
    integrate: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.step > 0 and 0.5 < (self.high - self.low) / self.step <= _MAX_POINTS):
            raise InputError(
                f"the window from low to high must be 1 to {_MAX_POINTS} steps wide, with all "
                f"three in volts; got low={self.low:g}, high={self.high:g}, step={self.step:g}"
            )

    def _points(self) -> Floats:
        """Return voltages from one end of the window to the other, about a step apart."""
        return np.linspace(self.low, self.high, round((self.high - self.low) / self.step) + 1)

    def _edges(self) -> Floats:
        """Return the voltages between which each number of a reading lies."""
        return self._points()

    def _integrals(self, charges: Charges, column: str) -> Floats:
        edges = self._edges()
        return charges.read(column, len(edges) - 1, lambda _, batch: batch.integrals(edges))

    def _require_window(self, readings: Readings, low: float) -> Readings:
        reason = f"the charge does not cover {self.low:g} to {self.high:g} V"
        return readings.require_range(low, self.high - _NEAR_V, reason)


@dataclass(frozen=True)
class IcWindow(Window):
    """The dQ/dV curve between two voltages. A charge only has to cover this window.

    Parameters
    ----------
    low, high : float
        The ends of the window, in V. Training may choose to use only a part of it.
    step : float
        In V. The curve is averaged over each step.
    integrate : bool, optional
        Whether to use the charge passed since the window's start. By default training decides.
    relative : bool, optional
        See `Indicator`.

    Examples
    --------
    >>> IcWindow(3.7, 4.0).step
    0.01
    """

    name = "ic_window"

    def _read(self, charges: Charges) -> Readings:
        passed = self._integrals(charges, "dqdv")
        readings = charges.readings(passed / np.diff(self._edges()), increments=passed)
        empty = passed.min(axis=1) <= _MIN_STEP_FRACTION * passed.max(axis=1)
        return self._require_window(readings, self.low + _NEAR_V).reject(
            empty & charges.table["gap"].to_numpy(), "the log has a gap inside the window"
        )


@dataclass(frozen=True)
class TemperatureRate(Window):
    """dT/dt on a grid of voltages (Tian et al., 2020).

    An aged cell has a high resistance, so its voltage jumps past the first points of the grid when
    the current starts. A charge may therefore start anywhere in the lower half of the window. The
    skipped points get the first rate that was measured.

    Parameters
    ----------
    low, high, step : float
        The grid, in V. Training may choose to use only a part of it.
    integrate : bool, optional
        Whether to integrate the rate over time, which gives the rise in temperature since the
        window's start. False gives the indicator of the paper. By default training decides.
    relative : bool, optional
        See `Indicator`.
    """

    name = "temperature_rate"
    _thermal = True
    _proportional = False

    def _edges(self) -> Floats:
        grid = self._points()
        return np.concatenate([grid[:1], 0.5 * (grid[1:] + grid[:-1]), grid[-1:]])

    def _read(self, charges: Charges) -> Readings:
        grid, ends = self._points(), charges.table.select("low_v", "high_v").to_numpy()

        def on_grid(rows: Rows, batch: CurveBatch) -> Floats:
            return batch.at(np.clip(grid, ends[rows, :1], ends[rows, 1:]))

        rates, rises = charges.read("dtdt", len(grid), on_grid), self._integrals(charges, "dtdv")
        readings = charges.readings(rates, increments=rises)
        unknown = np.isnan((rates + rises).sum(axis=1))
        middle = 0.5 * (self.low + self.high)
        return self._require_window(readings, middle).reject(unknown, NO_TEMPERATURE)


@dataclass(frozen=True)
class Fusion:
    """Two indicators, whose estimates are combined by a Kalman filter over each cell's life.

    This is Eq. 12 of Tian et al. (2020), with the variances measured on the training cells. If one
    indicator is missing in a cycle, the other is used. Cycles where the two disagree are flagged.

    Parameters
    ----------
    first, second : Indicator
        The indicators to combine.

    Examples
    --------
    >>> Fusion(PeakHeight(), TemperatureRate(3.8, 4.0)).second.low
    3.8
    """

    first: Indicator
    second: Indicator

    def __post_init__(self) -> None:
        _checked(self.first)
        _checked(self.second)


def parts_of(indicator: Indicator | Fusion) -> tuple[Indicator, ...]:
    """Return the indicator alone, or the two of a fusion."""
    if isinstance(indicator, Fusion):
        return indicator.first, indicator.second
    return (_checked(indicator),)


def _checked(indicator: Any) -> Indicator:
    if not isinstance(indicator, Indicator):
        raise InputError(
            f"indicator must be an object such as fastica.health.PeakHeight(), got {indicator!r}"
        )
    return indicator

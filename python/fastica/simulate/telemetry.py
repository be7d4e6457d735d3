"""Vehicles in the field: trips and partial charges, logged by a BMS, with planted faults."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastica._util.arguments import Floats, one_of, whole, within
from fastica.errors import InputError
from fastica.simulate.cells import Cell, cell
from fastica.simulate.charges import effective_current
from fastica.simulate.logger import Logger

# Each fault and its size. Those of a vehicle are fractions of the capacity: lost at once in the
# middle of the log, lost in addition each year, and assumed in excess by the BMS.
VEHICLE_FAULTS = {"sudden_drop": 0.08, "fast_fade": 0.06, "wrong_bms": 0.08}
# Those of a cell are fractions too: of its charge missing, of its resistance added, of its
# capacity missing, and of its charge lost in 30 days.
CELL_FAULTS = {"soc_offset": 0.05, "resistance": 0.5, "capacity": 0.08, "self_discharge": 0.03}
# The standard deviations of the same four among sound cells, and of a voltage sensor's offset.
_CELL_SPREADS = {"soc_offset": 0.004, "resistance": 0.04, "capacity": 0.007, "self_discharge": 5e-4}
_SENSOR_OFFSET_V = 0.001

_FIRST_DAY_S = 1_704_067_200.0  # 1 January 2024
_DAY_S, _MONTH_S, _YEAR_S = 86_400.0, 30 * 86_400.0, 365.25 * 86_400.0
# The median loss of capacity in the first year, and its relative spread between vehicles.
_FADE_PER_YEAR, _FADE_SPREAD = 0.04, 0.15
# The ranges of the state of charge in which a trip and a charge end.
_TRIP_ENDS, _CHARGE_ENDS = (0.15, 0.45), (0.7, 0.95)
# The current while driving, as a C-rate: its mean and its standard deviation.
_DRIVE_RATE, _DRIVE_SPREAD = -0.35, 0.3
# The C-rates of a slow and of a fast charge.
_CHARGERS = (0.2,), (1.0, 0.7, 0.4)
_REST_S = 600.0
# The temperature follows the seasons, and the resistance falls by this fraction for each kelvin.
_MEAN_C, _SEASON_C, _RESISTANCE_PER_K = 22.0, 10.0, 0.02
# On each trip, the state of charge that the BMS shows has a random error of offset and of slope.
_BMS_OFFSET, _BMS_SLOPE = 0.01, 0.015
_RESOLUTION_V, _NOISE_V, _NOISE_RATE = 0.001, 0.0005, 0.002
# A larger log would not fit in the memory of a usual computer.
_MAX_VALUES = 500_000_000
_MAX_TRIP_S = 8 * 3600


@dataclass(frozen=True, eq=False, repr=False)
class Vehicles:
    """The telemetry of simulated vehicles, and their true capacities.

    Attributes
    ----------
    records : polars.DataFrame
        ``cell`` (the vehicle), ``time_s`` since 1970, ``voltage_v`` of the pack, ``current_a``,
        ``temperature_c`` and ``soc_percent``. With ``series`` above 1 also ``cell_1_v``,
        ``cell_2_v`` and so on.
    truth : polars.DataFrame
        A row for each trip: ``cell``, ``time_s`` and ``capacity_ah``.
    """

    records: pl.DataFrame
    truth: pl.DataFrame

    def __repr__(self) -> str:
        return f"<Vehicles: {self.truth['cell'].n_unique():,}, with {len(self.records):,} rows>"


class _Usage(NamedTuple):
    """How a vehicle is used: for each row its time, C-rate, state of charge and trip."""

    time: Floats
    rate: Floats
    soc: Floats
    trip: NDArray[np.intp]


def vehicles(
    count: int = 4,
    days: float = 730,
    *,
    trips: int = 80,
    series: int = 1,
    faults: Mapping[str, str] | None = None,
    chemistry: str = "nmc",
    capacity_ah: float = 150.0,
    interval_s: float = 30.0,
    seed: int = 0,
) -> Vehicles:
    """Simulate the telemetry of vehicles that never run a full cycle.

    Each trip is a drive, a rest, a slow or a stepped partial charge, and another rest. Nothing is
    logged between trips. A sound vehicle loses about 4 % of its capacity in the first year.

    Parameters
    ----------
    count : int
        The number of vehicles. They are named ``vehicle_000``, ``vehicle_001`` and so on.
    days, trips
        The length of the log from 1 January 2024, and each vehicle's number of trips in it. There
        is at most one trip a day.
    series : int
        The number of cells in series. They differ a little from each other.
    faults : mapping, optional
        The fault of a vehicle, as in ``{"vehicle_001": "sudden_drop"}``: ``"sudden_drop"`` (8 % of
        the capacity, in the middle of the log), ``"fast_fade"`` (6 % more each year) or
        ``"wrong_bms"`` (it assumes 8 % too much capacity). Or the fault of one cell, as in
        ``{"vehicle_001/cell_7_v": "resistance"}``: ``"soc_offset"`` (5 % less charge),
        ``"resistance"`` (50 % more), ``"capacity"`` (8 % less) or ``"self_discharge"`` (3 % of its
        charge in 30 days).
    chemistry : {"nmc", "lfp"}
    capacity_ah : float
        The capacity of a new vehicle.
    interval_s : float
        The time between rows.
    seed : int

    Examples
    --------
    >>> vehicles(count=2, days=30, trips=5, series=3).records.columns[5:]
    ['soc_percent', 'cell_1_v', 'cell_2_v', 'cell_3_v']
    """
    count, trips = whole("count", count, least=1), whole("trips", trips, least=1)
    series, days = whole("series", series, least=1), within("days", days, 1, 1e5)
    interval = within("interval_s", interval_s, 0.1, _REST_S)
    if trips > days:
        raise InputError(f"there is at most one trip a day; lower trips to {int(days)} or fewer")
    if count * trips * series * _MAX_TRIP_S / interval > _MAX_VALUES:
        raise InputError("this fleet is too large for memory; simulate fewer vehicles or trips")
    model = cell(chemistry, capacity_ah)
    names = [f"vehicle_{index:03d}" for index in range(count)]
    columns = [f"cell_{index + 1}_v" for index in range(series)]
    faults = _checked(faults or {}, names, columns)

    logs, truths = [], []
    for index, name in enumerate(names):
        logger = Logger(_RESOLUTION_V, _NOISE_V, _NOISE_RATE * model.capacity_ah, seed, index)
        cell_faults = [faults.get(f"{name}/{column}") for column in columns]
        usage = _usage(days, trips, interval, logger.rng)
        starts = usage.time[np.searchsorted(usage.trip, np.arange(trips))]
        capacity = model.capacity_ah * _health(starts, days, faults.get(name), logger.rng)
        current = usage.rate * capacity[usage.trip]
        temperature = _MEAN_C - _SEASON_C * np.cos(
            2 * np.pi * (usage.time - _FIRST_DAY_S) / _YEAR_S
        )
        load = effective_current(current, interval) * np.exp(
            _RESISTANCE_PER_K * (_MEAN_C - temperature)
        )
        voltages = logger.voltage(_cell_voltages(model, usage, load, cell_faults, logger.rng))
        log = {
            "cell": name,
            "time_s": usage.time,
            "voltage_v": voltages.sum(axis=0),
            "current_a": logger.current(current),
            "temperature_c": temperature.round(),
            "soc_percent": _shown_soc(usage, faults.get(name), logger.rng),
        }
        logs.append(
            pl.DataFrame(log | dict(zip(columns, voltages, strict=True) if series > 1 else ()))
        )
        truths.append(pl.DataFrame({"cell": name, "time_s": starts, "capacity_ah": capacity}))
    return Vehicles(pl.concat(logs), pl.concat(truths))


def _checked(faults: Mapping[str, str], names: list[str], columns: list[str]) -> Mapping[str, str]:
    if not isinstance(faults, Mapping):
        raise InputError(
            f"faults must map the names of vehicles or cells to faults, got {faults!r}"
        )
    for name, fault in faults.items():
        vehicle, _, column = str(name).partition("/")
        if vehicle not in names or (column and column not in columns):
            raise InputError(
                f"faults names {name!r}, which is not in the fleet; "
                f"use a name such as {names[0]!r} or '{names[0]}/{columns[0]}'"
            )
        one_of(f"the fault of {name}", fault, CELL_FAULTS if column else VEHICLE_FAULTS)
    return faults


def _usage(days: float, trips: int, interval: float, rng: np.random.Generator) -> _Usage:
    rest = np.zeros(round(_REST_S / interval))
    hours, soc = interval / 3600, rng.uniform(*_CHARGE_ENDS)
    first_soc, times, rates = soc, [], []
    for trip in range(trips):
        drive_rows = round((rng.uniform(*_TRIP_ENDS) - soc) / (_DRIVE_RATE * hours))
        drive = rng.normal(0, _DRIVE_SPREAD, max(drive_rows, 1))
        drive += _DRIVE_RATE - drive.mean()
        charger = _CHARGERS[rng.integers(len(_CHARGERS))]
        per_step = (rng.uniform(*_CHARGE_ENDS) - soc - hours * drive.sum()) / len(charger)
        charge = np.repeat(charger, [int(per_step / (rate * hours)) for rate in charger])
        rates.append(np.concatenate([drive, rest, charge, rest]))
        soc += hours * rates[-1].sum()
        start = _FIRST_DAY_S + _DAY_S * (np.floor(trip * days / trips) + rng.uniform(0.25, 0.5))
        times.append(np.round(start) + interval * np.arange(len(rates[-1])))
    rate = np.concatenate(rates)
    trip_of_row = np.repeat(np.arange(trips), [len(one) for one in rates])
    return _Usage(np.concatenate(times), rate, first_soc + hours * np.cumsum(rate), trip_of_row)


def _health(time: Floats, days: float, fault: str | None, rng: np.random.Generator) -> Floats:
    """Return the fraction of the capacity that is left. Half of the fade follows a square root."""
    years = (time - _FIRST_DAY_S) / _YEAR_S
    loss = _FADE_PER_YEAR * rng.lognormal(0, _FADE_SPREAD) * (np.sqrt(years) + years) / 2
    if fault == "fast_fade":
        loss += VEHICLE_FAULTS[fault] * years
    if fault == "sudden_drop":
        loss += VEHICLE_FAULTS[fault] * (time - _FIRST_DAY_S > days * _DAY_S / 2)
    return np.asarray(np.exp(-loss))


def _cell_voltages(
    model: Cell, usage: _Usage, load: Floats, faults: list[str | None], rng: np.random.Generator
) -> Floats:
    """Return ``[cell, row]``. The cells were balanced when full."""
    spread = len(faults) > 1

    def deviation(kind: str) -> Floats:
        planted = CELL_FAULTS[kind] * np.array([fault == kind for fault in faults])
        return np.asarray(planted + spread * rng.normal(0, _CELL_SPREADS[kind], len(faults)))[
            :, None
        ]

    soc = 1 - (1 - usage.soc) / (1 - deviation("capacity")) - deviation("soc_offset")
    soc -= deviation("self_discharge") * (usage.time - _FIRST_DAY_S) / _MONTH_S
    voltages = model.voltage(soc * model.capacity_ah, load * (1 + deviation("resistance")))
    return voltages + spread * rng.normal(0, _SENSOR_OFFSET_V, (len(faults), 1))


def _shown_soc(usage: _Usage, fault: str | None, rng: np.random.Generator) -> Floats:
    trips = usage.trip[-1] + 1
    slope = rng.normal(1, _BMS_SLOPE, trips) / (
        1 + VEHICLE_FAULTS["wrong_bms"] * (fault == "wrong_bms")
    )
    shown = 1 - (1 - usage.soc) * slope[usage.trip] + rng.normal(0, _BMS_OFFSET, trips)[usage.trip]
    return np.asarray((100 * shown).round().clip(0, 100))

"""The units that headers and options may state, and their size in the records' units."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple


class UnitBasis(IntEnum):
    """How a unit is known, from the least to the most certain."""

    ASSUMED = 0
    FROM_HEADER = 1
    CONFIRMED = 2


class Unit(NamedTuple):
    """A value in this unit is ``value * scale + offset`` in the records' unit.

    A specific unit such as mAh/g is not scaled. Its numbers are those, in Ah or A, of a cell with
    the active mass ``mass_g`` or the area ``area_cm2``: 150 mAh/g is 150 Ah for 1000 g.
    """

    symbol: str
    scale: float = 1.0
    offset: float = 0.0
    mass_g: float | None = None
    area_cm2: float | None = None

    @property
    def is_specific(self) -> bool:
        """Whether the unit is per mass or per area."""
        return bool(self.mass_g or self.area_cm2)


def _specific_units(base: str) -> dict[Unit, str]:
    """Return the units of ``base``, "A" or "Ah", per mass and per area, with their spellings."""
    by_mass = {f"m{base}/g": 1e3, f"{base}/kg": 1e3, f"{base}/g": 1.0}
    by_area = {f"m{base}/cm2": 1e3, f"u{base}/cm2": 1e6, f"{base}/m2": 1e4, f"{base}/cm2": 1.0}
    units = [Unit(symbol, mass_g=mass) for symbol, mass in by_mass.items()]
    units += [Unit(symbol, area_cm2=area) for symbol, area in by_area.items()]
    # As in "mAh/g", "mAh g-1" and "mAh per g".
    return {
        unit: "{0}{1} {0}{1}1 {0}per{1}".format(*unit.symbol.lower().split("/")) for unit in units
    }


# By quantity: each unit, the records' own first, with its spellings as `normalize` leaves them.
_SPELLINGS = {
    "time": {
        Unit("s"): "s sec secs second seconds sek sekunden 秒",
        Unit("ms", 1e-3): "ms msec millis millisecond milliseconds 毫秒",
        Unit("min", 60.0): "min mins minute minutes minuten 分 分钟",
        Unit("h", 3600.0): "h hr hrs hour hours decimalhours std stunden 小时 时",
        Unit("d", 86400.0): "d day days 天",
        Unit("us", 1e-6): "us usec microsecond microseconds",
        Unit("ns", 1e-9): "ns nanosecond nanoseconds",
    },
    "voltage": {
        Unit("V"): "v volt volts vdc 伏",
        Unit("mV", 1e-3): "mv mvolts millivolt millivolts 毫伏",
        Unit("uV", 1e-6): "uv microvolt microvolts",
    },
    "current": {
        Unit("A"): "a amp amps ampere amperes adc 安",
        Unit("mA", 1e-3): "ma mamp mamps milliamp milliamps milliampere milliamperes 毫安",
        Unit("uA", 1e-6): "ua uamps microamp microamps microampere microamperes 微安",
        Unit("nA", 1e-9): "na nanoampere",
        Unit("kA", 1e3): "ka kiloampere",
        **_specific_units("A"),
    },
    "capacity": {
        Unit("Ah"): "ah ahr amphr amphour amphours amperehour 安时",
        Unit("mAh", 1e-3): "mah mahr mamphr milliamperehour 毫安时",
        Unit("uAh", 1e-6): "uah uahr",
        Unit("As", 1 / 3600): "as c coulomb coulombs",
        **_specific_units("Ah"),
    },
    "energy": {
        Unit("Wh"): "wh whr watthr watthour watthours",
        Unit("mWh", 1e-3): "mwh mwhr mwatthr",
        Unit("uWh", 1e-6): "uwh",
        Unit("kWh", 1e3): "kwh",
        Unit("J", 1 / 3600): "j ws joule joules",
    },
    "soc": {Unit("percent"): "percent pct", Unit("fraction", 100.0): "fraction frac"},
    "temperature": {
        Unit("degC"): "c degc dc oc celsius degreec degreesc degreecelsius degreescelsius 摄氏度",
        Unit("K", 1.0, -273.15): "k kelvin degk",
        Unit("degF", 5 / 9, -160 / 9): "f degf fahrenheit",
    },
}

# The size of each unit of mass in g, and of area in cm2.
GRAMS = {"g": 1.0, "mg": 1e-3, "ug": 1e-6, "kg": 1e3}
SQUARE_CM = {"cm2": 1.0, "mm2": 1e-2, "m2": 1e4}
# The unit of a capacity that is normalised, or is a state of charge.
RELATIVE = Unit("relative")
UNITS = {quantity: list(units) for quantity, units in _SPELLINGS.items()}
BY_SYMBOL = {unit.symbol: unit for units in UNITS.values() for unit in units}
_BY_SPELLING = {
    quantity: {spelling: unit for unit, words in units.items() for spelling in words.split()}
    for quantity, units in _SPELLINGS.items()
}


@lru_cache(maxsize=4096)
def normalize(text: str) -> str:
    """Reduce a name or unit to its lower-case letters and digits."""
    plain = unicodedata.normalize("NFKC", text.replace("Â", "")).casefold()
    # A micro sign that a wrong code page destroyed must not turn microamperes into amperes.
    plain = re.sub(r"μ|[?\ufffd]+(?=(a|a\W?h|v)\b)", "u", plain)
    return re.sub(r"[\W_]+", "", plain)


def is_unit(text: str) -> bool:
    """Whether a field in a row under the header is a unit."""
    spelling = normalize(text.partition(" vs")[0])
    return spelling in GRAMS | SQUARE_CM or any(spelling in one for one in _BY_SPELLING.values())


def find_unit(quantity: str, spelling: str) -> Unit | None:
    """Return the unit of ``quantity`` that is spelled so, if there is one."""
    return _BY_SPELLING[quantity].get(normalize(spelling))

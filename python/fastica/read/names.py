"""Column names: which header means which quantity, and in which unit.

To add a vendor's column name, add it to `COLUMN_NAMES` below.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from fastica.read.units import Unit, find_unit, normalize

TIME, VOLTAGE, CURRENT = "time_s", "voltage_v", "current_a"
CAPACITY, TEMPERATURE = "capacity_ah", "temperature_c"
SOC, ENERGY = "soc_percent", "energy_wh"
CELL, CYCLE, STEP = "cell", "cycle", "step"
RECORD_COLUMNS = (CELL, CYCLE, STEP, TIME, VOLTAGE, CURRENT, TEMPERATURE, CAPACITY, SOC, ENERGY)

# Roles of columns that are used to build the records, but are not part of them.
DATE, STEP_TIME, STATE = "date", "step_time_s", "state"
CHARGED, DISCHARGED = "charge_capacity_ah", "discharge_capacity_ah"
CHARGED_ENERGY, DISCHARGED_ENERGY = "charge_energy_wh", "discharge_energy_wh"
NET_CAPACITY, RELATIVE_CAPACITY = "net_capacity_ah", "relative_capacity"

# What a cycler measures. The counters follow from these.
MEASURED = (TIME, VOLTAGE, CURRENT)
# The counters for charge and for discharge that make up each net counter.
PAIRS = {CAPACITY: (CHARGED, DISCHARGED), ENERGY: (CHARGED_ENERGY, DISCHARGED_ENERGY)}

QUANTITY = {
    TIME: "time",
    DATE: "time",
    STEP_TIME: "time",
    VOLTAGE: "voltage",
    CURRENT: "current",
    TEMPERATURE: "temperature",
    CAPACITY: "capacity",
    CHARGED: "capacity",
    DISCHARGED: "capacity",
    NET_CAPACITY: "capacity",
    ENERGY: "energy",
    CHARGED_ENERGY: "energy",
    DISCHARGED_ENERGY: "energy",
    SOC: "soc",
}

# The known names for each role. Write a new name in lower case, without its unit, spaces or
# punctuation: "Cell Voltage (mV)" is `cellvoltage`. If a file has several of the names, the one
# that comes first here is used.
COLUMN_NAMES = {
    TIME: """testtime totaltime runtime progtime programtime elapsedtime timeelapsed elapsed
        cumulativetime totaltesttime experimenttime 总时间 测试时间 累计时间 testzeit time zeit
        temps tiempo 时间 relativetime reltime 相对时间 programduration programmdauer
        test duration t""",
    DATE: """unixtime epochtime epoch timestamp datetime dateandtime datetimeisostring dpttime
        absolutetime realtime systemtime systime utctime timeutc timestamputc datetimeutc utc
        datenum date datum zeitstempel 绝对时间 系统时间 数据时间 采集时间 日期时间 日期 ts""",
    STEP_TIME: "steptime tstep timeinstep schrittzeit schrittdauer 工步时间 步骤时间",
    VOLTAGE: """voltage cellvoltage terminalvoltage voltagemeasured measuredvoltage batteryvoltage
        potential ewe ecell eweece estack ucell vcell vbat vbatt ubat ubatt volt vol vf spannung
        tension voltaje 电压 電壓 電圧 packvoltage totalvoltage
        总电压 sumvoltage u v e""",
    CURRENT: """current cellcurrent currentmeasured measuredcurrent batterycurrent
        packcurrent totalcurrent sumcurrent icell ibat ibatt strom courant corriente 电流 電流
        总电流 curr cur i""",
    NET_CAPACITY: "netcapacity qqo ahaccu ahakku",
    CHARGED: """chargecapacity chargingcapacity chgcap chgcapacity capacitancechg qcharge qchg qc
        cyclechargingcapacity stepchargingcapacity schedulechargingcapacity 充电容量""",
    DISCHARGED: """dischargecapacity dischargingcapacity dchgcap dchgcapacity capacitancedchg
        qdischarge qdchg qd cycledischargingcapacity stepdischargingcapacity
        scheduledischargingcapacity 放电容量""",
    CAPACITY: """capacity cap qchargedischarge cyclenetcapacity stepnetcapacity cumulativecapacity
        cyclecumulativecapacity stepcumulativecapacity stepcapacity chargethroughput ahthroughput
        kapazität kapazitaet ladung capacité capacidad 容量 charge q ah""",
    RELATIVE_CAPACITY: """capacitynormalised capacitynormalized normalisedcapacity
        normalizedcapacity specificcapacity soc socpercent stateofcharge""",
    SOC: """soc stateofcharge batterysoc packsoc cellsoc socbms socdisplay displaysoc
        ladezustand 荷电状态""",
    ENERGY: """netenergy whaccu whakku energy ener energie cumulativeenergy stepenergy
        energythroughput 能量 wh""",
    CHARGED_ENERGY: """chargeenergy chargingenergy chgenergy energycharge engychg energywecharge
        cyclechargingenergy stepchargingenergy 充电能量""",
    DISCHARGED_ENERGY: """dischargeenergy dischargingenergy dchgenergy energydischarge engydchg
        energywedischarge cycledischargingenergy stepdischargingenergy 放电能量""",
    # The number of a sensor is ignored, so "Aux2 Temperature" is `auxtemperature`.
    TEMPERATURE: """temperature celltemperature temperaturecell surfacetemperature
        cellsurfacetemperature temperaturesurface temperaturemeasured batterytemperature
        temperaturebattery packtemperature celltemp tempcell batterytemp batttemp surfacetemp temp
        temperatur zelltemperatur température temperatura 温度 电池温度 surfacetemperaturet
        temperaturet auxtemperature temperatureaux auxtemp logtemp thermocouple t1 tcell tbat tsurf
        maxtemperature maxtemp maxcelltemperature maxcelltemp t ambienttemperature
        temperatureambient ambienttemp environmenttemperature chambertemperature""",
    CYCLE: """cycle cycleindex cyclenumber cyclecount cycleno cyclenum cycleid cycledimensionless
        cyclec cyc cyccount totalcycle zyklus ciclo 循环号 循环序号 循环次数 循环 cyclep""",
    STEP: """step stepindex stepid stepnumber stepno stepcount stepdimensionless ns line schritt
        工步号 工步序号 工步 步次""",
    STATE: """steptype stepname status state md mode command direction workmode stepmode zustand
        工步类型 工步状态 工步名称 工作模式 状态 type step""",
    CELL: """cell cellid cellname cellno cellnumber batteryid batteryname battery vehicleid vehicle
        vin packid barcode serialnumber zelle 电池编号 电芯编号 条码 channelid channel""",
}
# A header that is a unit alone, such as Maccor's "Amps" and "mAmp-hr". Gamry's "Im" is here
# too, because as a name it would turn "I/mA" into amperes.
_BARE_UNITS = {
    VOLTAGE: "volts mvolts mv",
    CURRENT: "amps mamps ampere amperes ma im",
    CAPACITY: "amphr mamphr ah mah",
    ENERGY: "watthr mwatthr wh mwh kwh",
    TIME: "seconds secs sec minutes hours millis",
}
# If a required column has no known name, a header with one of these words is the best guess,
# unless it also has a word of _NOT_MEASURED.
_HINTS = {
    TIME: re.compile(r"time|zeit|时间"),
    VOLTAGE: re.compile(r"volt|potential|spannung|电压"),
    CURRENT: re.compile(r"current|strom|电流"),
}
# As in "realSOC" and "main_soc_pct".
_SOC_WORD = re.compile(r"(?<![A-Z])S[Oo]C(?![a-z])|(?<![A-Za-z])soc(?![a-z])")
_NOT_MEASURED = re.compile(
    r"set|limit|range|control|cutoff|nominal|rated|dens|crate|cm2|delta|^d[a-z]d"
)
# Words that only say that a capacity or a current is per mass or per area.
_SPECIFIC = re.compile(r"specific|spec?(?=cap)|areal|gravimetric|density|比")
# Some cyclers call energy a capacity in Wh.
_ENERGY_ROLES = {CAPACITY: ENERGY, CHARGED: CHARGED_ENERGY, DISCHARGED: DISCHARGED_ENERGY}
# Vehicle logs put the device in front of a name, as in "BMSBatteryVoltage".
_SOURCE_PREFIX = re.compile(r"^(veh(?!icle)|bms|hv|tbox)+(?=...)")
_REMARK = re.compile(
    r"\s+vs\b[^)\]]*|[(\[/]\s*(1|-|#|(hours in )?[dhms]+([:.-][dhmsinfx]+)+)\s*[)\]]?\s*$", re.I
)
_BRACKETED = re.compile(r"[(\[\uff08]([^()\[\]]*)[)\]\uff09]\s*$|/([^/]*)$")
_LAST_WORD = re.compile(r"[\s_,]([^\s_,]+)\s*$")
_SPECIFIC_UNIT = re.compile(r"(?i)(?<![a-z])[muµμ]?a\W?h?[\W_]*(per\W)?(k?g|c?m)[^a-z]*$")
_MAX_NAME_LENGTH = 80


class Match(NamedTuple):
    """A role that a header can have. A lower rank is a better match."""

    role: str
    rank: int
    unit: Unit | None


GUESS = 1000  # the rank of a name that is not in the table

_RANKS = {
    role: {name: rank for rank, name in enumerate(names.split(), start=1)}
    for role, names in COLUMN_NAMES.items()
}
WEAK_TIME = _RANKS[TIME]["duration"]  # from this rank on, a name may well mean something else


@lru_cache(maxsize=16384)
def matches(header: str) -> tuple[Match, ...]:
    """Return the roles that a column with this header can have."""
    if len(header) > _MAX_NAME_LENGTH:
        return ()
    if header in RECORD_COLUMNS:
        unit = stated_unit(QUANTITY[header], header) if header in QUANTITY else None
        return (Match(header, 0, unit),)
    name = _SOURCE_PREFIX.sub("", normalize(_REMARK.sub("", header)))
    if name == "test":  # the time only with a unit, as in Maccor's "Test (Sec)"
        return ()
    found = [Match(role, ranks[name], None) for role, ranks in _RANKS.items() if name in ranks]
    for role, names in _BARE_UNITS.items():
        if name in names.split():
            return (Match(role, len(_RANKS[role]), find_unit(QUANTITY[role], name)),)
    if not found or _BRACKETED.search(header):
        found = _with_unit(name) or found
    if not found and _SOC_WORD.search(header) and not _NOT_MEASURED.search(name):
        found = [Match(SOC, GUESS, None)]
    return tuple(found or _sensor(name) or _specific(name) or _guesses(header, name))


def best_match(headers: Iterable[str], role: str) -> int | None:
    """Return the index of the header that matches a role best, or None."""
    ranks = [(m.rank, i) for i, name in enumerate(headers) for m in matches(name) if m.role == role]
    return min(ranks)[1] if ranks else None


def stated_unit(quantity: str, header: str) -> Unit | None:
    """Return the unit of ``quantity`` that ends a header, if one does."""
    header = _REMARK.sub("", header)
    ending = _BRACKETED.search(header) or _LAST_WORD.search(header)
    unit = find_unit(quantity, ending[ending.lastindex or 0]) if ending else None
    # A specific unit has several parts, as in "Q/mA.h/g" and "Q mAh g-1".
    if unit is None and (ending := _SPECIFIC_UNIT.search(header)):
        return find_unit(quantity, ending[0])
    return unit


def unit_of(quantity: str, header: str) -> Unit | None:
    """Return the unit of a column that is known to hold ``quantity``, if its header gives one."""
    known = [match.unit for match in matches(header) if QUANTITY.get(match.role) == quantity]
    return known[0] if known else stated_unit(quantity, header)


def without_unit(header: str) -> str:
    """Return a header without its last part, which may be a unit."""
    header = _REMARK.sub("", header)
    ending = _BRACKETED.search(header) or _LAST_WORD.search(header)
    return header[: ending.start()] if ending else header


def _with_unit(name: str) -> list[Match]:
    found = []
    for role, quantity in QUANTITY.items():
        for cut in range(len(name) - 1, 0, -1):
            if (rank := _RANKS[role].get(name[:cut])) is None:
                continue
            ending = name[cut:].removeprefix("in")
            if unit := find_unit(quantity, ending):
                found.append(Match(role, rank, unit))
                break
            if role in _ENERGY_ROLES and (unit := find_unit("energy", ending)):
                found.append(Match(_ENERGY_ROLES[role], GUESS - 1, unit))
                break
    return found


def _sensor(name: str) -> list[Match]:
    """Match a temperature whose name includes the number of its sensor."""
    bare = re.sub(r"[0-9]+", "", name)
    if "temp" in bare and bare in _RANKS[TEMPERATURE]:
        return [Match(TEMPERATURE, _RANKS[TEMPERATURE][bare], None)]
    return [match for match in _with_unit(bare) if match.role == TEMPERATURE]


def _specific(name: str) -> list[Match]:
    """Match a capacity or a current in a specific unit, as "Spec. Cap. (mAh/g)" or "mAh/g"."""
    bare = _SPECIFIC.sub("", name)
    found = _with_unit(bare) or _with_unit("capacity" + bare) or _with_unit("current" + bare)
    return [match for match in found if match.unit and match.unit.is_specific]


def _guesses(header: str, name: str) -> list[Match]:
    if _NOT_MEASURED.search(name):
        return []
    found = []
    bracketed = _BRACKETED.search(_REMARK.sub("", header)) is not None
    for role, hint in _HINTS.items():
        unit = stated_unit(QUANTITY[role], header)
        if unit is not None and (hint.search(name) or role != TIME):
            found.append(Match(role, GUESS, unit))
        elif hint.search(name) and not bracketed:
            found.append(Match(role, GUESS, None))
    return found

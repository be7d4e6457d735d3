"""The options for what cannot be inferred from a file."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass

from fastica._util import shell
from fastica.errors import InputError
from fastica.read.units import UNITS, find_unit

# What a column can be named as, by its short key.
ROLES = {
    "time": "time_s",
    "voltage": "voltage_v",
    "current": "current_a",
    "capacity": "capacity_ah",
    "temperature": "temperature_c",
    "soc": "soc_percent",
    "energy": "energy_wh",
    "cycle": "cycle",
    "step": "step",
    "cell": "cell",
    "state": "state",
    "charge_capacity": "charge_capacity_ah",
    "discharge_capacity": "discharge_capacity_ah",
    "charge_energy": "charge_energy_wh",
    "discharge_energy": "discharge_energy_wh",
}
_KEYS = {role: key for key, role in ROLES.items()}
_CHOICES = {
    "current_sign": ("charge", "discharge"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
}


@dataclass(frozen=True)
class ReadOptions:
    """What the user knows about a file. Whatever is None is inferred.

    The fields are the options of `read`. The keys of ``columns`` and ``units`` are stored as record
    names, and an empty name in ``columns`` leaves that column out. If several columns name the
    cell, ``columns`` keeps the first and ``cell_columns`` has all of them.
    """

    columns: Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    current_sign: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    cell_from: str | None = None
    cell_columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        # One spelling for each setting, so that equal settings compare equal.
        given, several = self.columns, self.cell_columns
        if isinstance(given, Mapping) and isinstance(given.get("cell"), list | tuple):
            several = given["cell"]  # type: ignore[assignment]
        if several is not None:
            if not (several and isinstance(several, list | tuple) and all(map(_is_name, several))):
                raise InputError(
                    f"columns (--column) must give the cell one or more names, got {several!r}"
                )
            given = {**(given or {}), "cell": several[0]}
            object.__setattr__(self, "cell_columns", tuple(several) if len(several) > 1 else None)
        columns = _by_role("columns", given, list(ROLES))
        units = _by_role("units", self.units, list(UNITS))
        symbols = {role: _symbol(_KEYS[role], unit) for role, unit in units.items()}
        object.__setattr__(self, "columns", columns or None)
        object.__setattr__(self, "units", symbols or None)
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value in choices):
                allowed = " or ".join(map(repr, choices))
                raise InputError(f"{name} ({_flag(name)}) must be {allowed}, got {value!r}")
        if self.sheet is not None and not isinstance(self.sheet, str):
            raise InputError(f"sheet (--sheet) must be a sheet's name, got {self.sheet!r}")
        if self.cell_from not in (None, "file", "folder"):
            _check_pattern(self.cell_from)
        if self.encoding is not None:
            try:
                "a".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"encoding (--encoding) must be a text encoding such as 'cp1252', "
                    f"got {self.encoding!r}"
                ) from None

    @property
    def names_cell_column(self) -> bool:
        """Whether the user has named the column, or the columns, of the cell."""
        return bool((self.columns or {}).get("cell"))


def column_option(role: str) -> str:
    """Format the option that names a column, for Python and for the command line."""
    return f"columns={{'{_KEYS[role]}': NAME}} (--column {_KEYS[role]}=NAME)"


def unit_option(quantity: str, symbol: str) -> str:
    """Format the option that states a unit, for Python and for the command line."""
    return f"units={{'{quantity}': '{symbol}'}} (--unit {quantity}={symbol})"


def option(name: str, value: str) -> str:
    """Format any other option, for Python and for the command line."""
    return f"{name}={value!r} ({_flag(name)} {shell.quote(value)})"


def _is_name(value: object) -> bool:
    return isinstance(value, str) and bool(value)


def _check_pattern(pattern: object) -> None:
    try:
        fault = "" if isinstance(pattern, str) and re.compile(pattern).groups else "has no group"
    except (re.error, OverflowError, RecursionError) as error:
        fault = f"is not a regular expression ({error})"
    if fault:
        raise InputError(
            "cell_from (--cell-from) must be 'file', 'folder' or a pattern with a group, such as "
            f"'(cell_\\d+)'; {pattern!r} {fault}"
        )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _by_role(name: str, given: Mapping[str, str] | None, keys: list[str]) -> dict[str, str]:
    label = f"{name} (--{name[:-1]})"
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(v, str) for v in given.values()):
        raise InputError(f"{label} must map names such as 'voltage' to text, got {given!r}")
    result = {}
    for key, value in given.items():
        short = _KEYS.get(key, key)
        if short not in keys:
            raise InputError(f"{label} has no key {key!r}; use {', '.join(keys)}")
        if ROLES[short] in result:
            raise InputError(f"{label} gives {short} twice")
        result[ROLES[short]] = value
    return result


def _symbol(quantity: str, spelling: str) -> str:
    unit = find_unit(quantity, spelling)
    if unit is None:
        symbols = ", ".join(known.symbol for known in UNITS[quantity])
        raise InputError(f"units (--unit): {spelling!r} is not a unit of {quantity}; use {symbols}")
    return unit.symbol

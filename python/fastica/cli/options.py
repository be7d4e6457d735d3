"""Options that several commands share, and their conversion to Python settings."""

# ruff: noqa: B008 - Typer takes the description of an option from its default

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial, wraps
from typing import Annotated, Any, TypeVar

import typer

from fastica.errors import InputError
from fastica.health._capacity.table import CapacityEstimator
from fastica.methods import Method, Peaks, from_settings
from fastica.packs import Pack
from fastica.read import ReadOptions
from fastica.read.options import ROLES
from fastica.read.units import GRAMS, SQUARE_CM, normalize

T = TypeVar("T")


def _option(section: str, flag: str, metavar: str | None, text: str, default: Any = None) -> Any:
    return typer.Option(default, flag, metavar=metavar, help=text, rich_help_panel=section)


_reading_option = partial(_option, "Reading")
_pack_option = partial(_option, "Packs")
_size_option = partial(_option, "Specific units")
_peak_option = partial(_option, "Peaks")
_capacity_option = partial(_option, "Chemistry and capacity")

MethodName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help=f"The dQ/dV method: {', '.join(Method._by_name)}. Default: lean."
    ),
]
MethodSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting of the method, such as bucket=0.002. May be repeated.",
    ),
]


@contextmanager
def wrong_usage() -> Iterator[None]:
    """Turn an invalid setting into a usage error, which has its own exit code."""
    try:
        yield
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def to_method(name: str | None, settings: list[str] | None) -> Method | None:
    """Build the method that ``--method`` and ``--set`` describe, if either is given."""
    if name is None and not settings:
        return None
    with wrong_usage():
        pairs = _parse_pairs("--set", settings).items()
        return from_settings(
            {k.replace("-", "_"): _parse_value(v) for k, v in pairs} | {"name": name or "lean"}
        )


def _to_read_options(
    column: list[str] | None = _reading_option(
        "--column",
        "KEY=NAME",
        "Which column holds a quantity, such as voltage=U. May be repeated, also for "
        "several columns that name the cell together. "
        f"The keys are {', '.join(ROLES)}.",
    ),
    unit: list[str] | None = _reading_option(
        "--unit", "KEY=UNIT", "The unit of a quantity in the file, such as current=mA."
    ),
    current_sign: str | None = _reading_option(
        "--current-sign", "charge|discharge", "The direction that has positive current in the file."
    ),
    decimal: str | None = _reading_option("--decimal", ".|,", "The decimal mark."),
    date_order: str | None = _reading_option(
        "--date-order", "dmy|mdy", "Whether the day or the month comes first in a date."
    ),
    encoding: str | None = _reading_option(
        "--encoding", "NAME", "The text encoding, such as cp1252."
    ),
    sheet: str | None = _reading_option("--sheet", "NAME", "The sheet to read from a workbook."),
    cell_from: str | None = _reading_option(
        "--cell-from",
        "file|folder|PATTERN",
        "What names a cell: its file, its folder, or a group in its path such as (CS2_[0-9]+).",
    ),
) -> ReadOptions:
    columns, units = _parse_pairs("--column", column), _parse_pairs("--unit", unit)
    cells = tuple(
        name for text in column or [] if (name := _parse_pairs("--column", [text]).get("cell"))
    )
    return ReadOptions(
        columns, units, current_sign, decimal, date_order, encoding, sheet, cell_from, cells or None
    )


def _to_pack(
    voltages: list[str] | None = _pack_option(
        "--pack-voltages",
        "NAME",
        "The columns of the cell voltages: a name, or a pattern such as cell_*.",
    ),
    series: int | None = _pack_option(
        "--pack-series", "N", "The number of cells in series. The pack voltage is divided by it."
    ),
    balancing: list[str] | None = _pack_option(
        "--pack-balancing",
        "NAME",
        "The columns of the cells' balancing flags: a name or a pattern.",
    ),
    balancing_current: float | None = _pack_option(
        "--pack-balancing-current",
        "AMPERES",
        "The current that the balancer draws from a cell while its flag is set.",
    ),
    balancing_efficiency: float | None = _pack_option(
        "--pack-balancing-efficiency",
        "0..1",
        "The fraction of that charge that an active balancer returns to the pack.",
    ),
) -> Pack | None:
    fields = voltages or None, series, balancing or None, balancing_current, balancing_efficiency
    return None if all(field is None for field in fields) else Pack(*fields)


def _to_peaks(
    peak_prominence: float = _peak_option(
        "--peak-prominence",
        "0..1",
        "The smallest prominence, as a fraction of the highest dQ/dV.",
        Peaks.prominence,
    ),
    peak_charge: float | None = _peak_option(
        "--peak-charge",
        "0..1",
        "A lower peak counts if it holds this fraction of the capacity. "
        "Default: the same as the prominence.",
    ),
    peak_standard_errors: float = _peak_option(
        "--peak-standard-errors",
        "N",
        "The smallest prominence, in standard errors.",
        Peaks.standard_errors,
    ),
    peak_ends: bool = _peak_option(
        "--peak-ends/--no-peak-ends",
        None,
        "Count a plateau at the start or end as a peak.",
        Peaks.ends,
    ),
    peak_separation: float | None = _peak_option(
        "--peak-separation",
        "VOLTS",
        "A peak is the highest point within this distance. Default: 0.3 % of its voltage.",
    ),
) -> Peaks:
    return Peaks(peak_prominence, peak_charge, peak_standard_errors, peak_ends, peak_separation)


def _to_sizes(
    mass: str | None = _size_option(
        "--mass",
        "MG|FILE",
        "The active mass in mg, or a table with the columns cell and Mass (mg). "
        "Default: the mass in the export's header.",
    ),
    area: str | None = _size_option(
        "--area", "CM2|FILE", "The electrode area in cm2, or a table with cell and Area (cm2)."
    ),
) -> dict[str, Any]:
    """Return the arguments of `Results.normalize`."""
    given = {"mass_mg": (mass, GRAMS, "mg"), "area_cm2": (area, SQUARE_CM, "cm2")}
    return {
        name: _parse_size(text, units, unit) for name, (text, units, unit) in given.items() if text
    }


NEGATIVE = _capacity_option(
    "--negative", "NAME", "The negative electrode: a material such as graphite, or a file."
)
POSITIVE = _capacity_option(
    "--positive", "NAME", "The positive electrode: a material such as nmc811, or a file."
)


def _to_estimation(
    negative: str | None = NEGATIVE,
    positive: str | None = POSITIVE,
    voltage_range: tuple[float, float] | None = _capacity_option(
        "--voltage-range", "LOW HIGH", "The cut-off voltages of one cell, such as 2.5 4.2."
    ),
    rated_ah: float | None = _capacity_option(
        "--rated-ah", "AH", "The rated capacity. Default: that of each cell's first period."
    ),
    every: str | None = _capacity_option(
        "--every", "PERIOD", "The period of each estimate, such as 1q, 1mo or 2w."
    ),
) -> dict[str, Any]:
    """Return those arguments of `health.capacity` that were given, after checking them."""
    arguments = {
        "negative": negative,
        "positive": positive,
        "voltage_range": voltage_range,
        "rated_ah": rated_ah,
        "every": every,
    }
    given: dict[str, Any] = {name: value for name, value in arguments.items() if value is not None}
    if given:
        CapacityEstimator(**given)
    return given


_GROUPS: dict[str, Callable[..., object]] = {
    "estimation": _to_estimation,
    "sizes": _to_sizes,
    "reading": _to_read_options,
    "pack": _to_pack,
    "peaks": _to_peaks,
}


def grouped(command: Callable[..., T]) -> Callable[..., T]:
    """Replace a command's parameters that are named in `_GROUPS` by their groups of options."""
    parameters = dict(inspect.signature(command).parameters)
    groups = {
        name: inspect.signature(build).parameters
        for name, build in _GROUPS.items()
        if name in parameters
    }
    for name, members in groups.items():
        del parameters[name]
        parameters |= members

    @wraps(command)
    def expanded(**given: Any) -> T:
        with wrong_usage():
            for name, members in groups.items():
                given[name] = _GROUPS[name](**{key: given.pop(key) for key in members})
        return command(**given)

    # Typer finds a command's options in its signature.
    expanded.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    return expanded


@grouped
def _to_analysis(
    method: MethodName = None,
    setting: MethodSettings = None,
    *,
    reading: ReadOptions,
    pack: Pack | None,
    peaks: Peaks,
) -> dict[str, Any]:
    """Return those arguments of `analyze` that were given."""
    arguments = asdict(reading) | {
        "method": to_method(method, setting),
        "pack": pack,
        "peaks": None if peaks == Peaks() else peaks,
    }
    return {name: value for name, value in arguments.items() if value is not None}


_GROUPS["analysis"] = _to_analysis


def _parse_size(text: str, units: Mapping[str, float], default: str) -> float | str:
    """Convert a number such as ``12.3`` or ``45 g`` to the ``default`` unit; else it is a path."""
    found = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", text.strip().replace(",", ".")
    )
    if not found or (unit := normalize(found[2] or default)) not in units:
        return text
    return float(found[1]) * units[unit] / units[default]


def _parse_pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    parts = [text.partition("=") for text in texts or []]
    for key, equals, _ in parts:
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, got {key!r}")
    return {key.strip(): value for key, _, value in parts}


def _parse_value(text: str) -> Any:
    """Parse ``none``, a number, true, false or a list of numbers. Anything else stays text."""
    if text.lower() == "none":
        return None
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        pass
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return [float(part) for part in text.strip("[]()").split(",")]
    except ValueError:
        return text

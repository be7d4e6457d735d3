"""Options that several commands share, and their conversion to Python settings."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from fastica.errors import InputError
from fastica.methods import Method, from_settings
from fastica.packs import Pack
from fastica.read import ReadOptions


def _reading(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading")


def _pack(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Packs")


MethodName = Annotated[
    str, typer.Option("--method", metavar="NAME", help=f"One of {', '.join(Method.by_name)}.")
]
MethodSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting of the method, as in bucket=0.002."),
]
Columns = Annotated[
    list[str] | None, _reading("--column", "KEY=NAME", "The file's column, as in voltage=U.")
]
Units = Annotated[
    list[str] | None, _reading("--unit", "KEY=UNIT", "The file's unit, as in current=mA.")
]
CurrentSign = Annotated[
    str | None, _reading("--current-sign", "charge|discharge", "Which is positive in the file.")
]
Decimal = Annotated[str | None, _reading("--decimal", ".|,", "The decimal mark.")]
DateOrder = Annotated[str | None, _reading("--date-order", "dmy|mdy", "The order in a date.")]
Encoding = Annotated[str | None, _reading("--encoding", "NAME", "The encoding, such as cp1252.")]
Sheet = Annotated[str | None, _reading("--sheet", "NAME", "The sheet of a workbook.")]
PackVoltages = Annotated[
    list[str] | None,
    _pack("--pack-voltages", "NAME", "A column of one cell's voltage, or a pattern like 'cell_*'."),
]
PackSeries = Annotated[
    int | None, _pack("--pack-series", "N", "Divide the pack's voltage by this many cells.")
]
PackBalancing = Annotated[
    list[str] | None,
    _pack("--pack-balancing", "NAME", "A column of one cell's balancing flag, or a pattern."),
]
PackBalancingCurrent = Annotated[
    float | None,
    _pack("--pack-balancing-current", "AMPERES", "What the balancer draws from a flagged cell."),
]
PackBalancingEfficiency = Annotated[
    float | None,
    _pack("--pack-balancing-efficiency", "0..1", "The share that an active balancer gives back."),
]


@contextmanager
def wrong_usage() -> Iterator[None]:
    """Turn a refused setting into a usage error, which has an exit code of its own."""
    try:
        yield
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def to_method(name: str, settings: list[str] | None) -> Method:
    """Build the method that ``--method`` and ``--set`` describe."""
    with wrong_usage():
        pairs = _pairs("--set", settings).items()
        return from_settings({k.replace("-", "_"): _value(v) for k, v in pairs} | {"name": name})


def to_read_options(
    columns: list[str] | None, units: list[str] | None, **others: Any
) -> ReadOptions:
    """Build the options of the reader."""
    with wrong_usage():
        return ReadOptions(_pairs("--column", columns), _pairs("--unit", units), **others)


def to_pack(
    voltages: list[str] | None,
    series: int | None,
    balancing: list[str] | None,
    balancing_current: float | None,
    balancing_efficiency: float | None = None,
) -> Pack | None:
    """Build the pack that the ``--pack-...`` options describe; None if there are none."""
    fields = voltages or None, series, balancing or None, balancing_current, balancing_efficiency
    with wrong_usage():
        return None if all(field is None for field in fields) else Pack(*fields)


def _pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    parts = [text.partition("=") for text in texts or []]
    for key, equals, _ in parts:
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, got {key!r}")
    return {key.strip(): value for key, _, value in parts}


def _value(text: str) -> Any:
    """Read ``none``, a number, true or false, or numbers with commas between; else it is text."""
    if text.lower() == "none":
        return None
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        pass
    if text.lower() in ("true", "false"):
        return json.loads(text.lower())
    try:
        return [float(part) for part in text.strip("[]()").split(",")]
    except ValueError:
        return text

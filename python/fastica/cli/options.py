"""Options that several commands share, and their conversion to Python settings."""

import inspect
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Annotated, Any

import typer

from fastica.errors import InputError
from fastica.methods import Method, from_settings
from fastica.packs import Pack
from fastica.read import ReadOptions


def _reading(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading")


def _pack(name: str, metavar: str, text: str) -> Any:
    return typer.Option(f"--pack-{name}", metavar=metavar, help=text, rich_help_panel="Packs")


MethodName = Annotated[
    str, typer.Option("--method", metavar="NAME", help=f"One of {', '.join(Method._by_name)}.")
]
MethodSettings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting of the method, as in bucket=0.002."),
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


def _to_read_options(
    column: Annotated[
        list[str] | None, _reading("--column", "KEY=NAME", "The file's column, as in voltage=U.")
    ] = None,
    unit: Annotated[
        list[str] | None, _reading("--unit", "KEY=UNIT", "The file's unit, as in current=mA.")
    ] = None,
    current_sign: Annotated[
        str | None, _reading("--current-sign", "charge|discharge", "Which is positive in the file.")
    ] = None,
    decimal: Annotated[str | None, _reading("--decimal", ".|,", "The decimal mark.")] = None,
    date_order: Annotated[
        str | None, _reading("--date-order", "dmy|mdy", "The order in a date.")
    ] = None,
    encoding: Annotated[
        str | None, _reading("--encoding", "NAME", "The encoding, such as cp1252.")
    ] = None,
    sheet: Annotated[str | None, _reading("--sheet", "NAME", "The sheet of a workbook.")] = None,
) -> ReadOptions:
    columns, units = _pairs("--column", column), _pairs("--unit", unit)
    return ReadOptions(columns, units, current_sign, decimal, date_order, encoding, sheet)


def _to_pack(
    voltages: Annotated[
        list[str] | None,
        _pack("voltages", "NAME", "A column of one cell's voltage, or a pattern like 'cell_*'."),
    ] = None,
    series: Annotated[
        int | None, _pack("series", "N", "Divide the pack's voltage by this many cells.")
    ] = None,
    balancing: Annotated[
        list[str] | None,
        _pack("balancing", "NAME", "A column of one cell's balancing flag, or a pattern."),
    ] = None,
    balancing_current: Annotated[
        float | None,
        _pack("balancing-current", "AMPERES", "What the balancer draws from a flagged cell."),
    ] = None,
    balancing_efficiency: Annotated[
        float | None,
        _pack("balancing-efficiency", "0..1", "The share that an active balancer gives back."),
    ] = None,
) -> Pack | None:
    fields = voltages or None, series, balancing or None, balancing_current, balancing_efficiency
    return None if all(field is None for field in fields) else Pack(*fields)


_GROUPS: dict[str, Callable[..., object]] = {"reading": _to_read_options, "pack": _to_pack}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Offer a command's keyword ``reading`` or ``pack`` as the options that it is built from."""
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
    def expanded(**given: Any) -> None:
        with wrong_usage():
            for name, members in groups.items():
                given[name] = _GROUPS[name](**{key: given.pop(key) for key in members})
        command(**given)

    # Typer finds a command's options in its signature.
    expanded.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    return expanded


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

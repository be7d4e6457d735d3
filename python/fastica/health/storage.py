"""Models as versioned JSON: plain numbers and names, so that loading one runs no code."""

import dataclasses
import json
import os
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from fastica import _core, methods
from fastica._util.files import atomic_write
from fastica.errors import InputError
from fastica.health import indicators

FORMAT = "fastica-soh-model"
VERSION = 1
# No training gives such a number, and products of smaller ones cannot overflow.
_MAX_MAGNITUDE = 1e50
# Several times the size of the largest model, so a data file passed by mistake is not read whole.
_MAX_BYTES = 2**26

Stored = TypeVar("Stored")


def write(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a dataclass of numbers, arrays, settings and other such dataclasses."""
    header = {"format": FORMAT, "format_version": VERSION, "fastica_version": _core.__version__}
    text = json.dumps(header | _to_json(model), indent=1, allow_nan=False)
    with atomic_write(_as_path(path)) as file:
        file.write(f"{text}\n".encode())


def read(kind: type[Stored], path: str | os.PathLike[str]) -> Stored:
    """Read what `write` wrote."""
    file = _as_path(path)
    try:
        with file.open("rb") as stream:
            document = json.loads(stream.read(_MAX_BYTES))
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a fastica model; make one with fastica.health.fit")
    if (version := document.get("format_version")) != VERSION:
        raise InputError(
            f"{path} has model format {version!r:.40}, and this fastica reads format {VERSION}; "
            "upgrade fastica"
        )
    try:
        model: Stored = _from_json(kind, document)
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged ({cause!s:.200}); fit the model again") from None
    return model


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of a model file, got {type(path).__name__}")
    if "\0" in str(path):
        raise InputError(f"{path!r} is not a valid file name")
    return Path(path)


def _to_json(value: Any) -> Any:
    if isinstance(value, methods.Method | indicators.Indicator):
        return value._settings()
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        return {one.name.lstrip("_"): _to_json(getattr(value, one.name)) for one in fields}
    if isinstance(value, tuple):
        return [_to_json(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def _field_from_json(field: dataclasses.Field[Any], document: Any) -> Any:
    """Read a field of a dataclass. One that has a default may be missing, as in an older model."""
    key = field.name.lstrip("_")
    if field.default is not dataclasses.MISSING and key not in document:
        return field.default
    return _from_json(field.type, document[key])


def _from_json(kind: Any, value: Any) -> Any:
    """Return ``value`` as the type ``kind``, which is the annotation of a field."""
    if isinstance(kind, UnionType):
        return None if value is None else _from_json(get_args(kind)[0], value)
    if get_origin(kind) is tuple:
        return tuple(_from_json(get_args(kind)[0], item) for item in _from_json(list, value))
    if kind is methods.Method:
        return methods.from_settings(value)
    if kind is indicators.Indicator:
        return indicators.from_settings(value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(*(_field_from_json(field, value) for field in dataclasses.fields(kind)))
    if kind in (bool, int, str, list):
        if type(value) is not kind:
            raise TypeError(f"{value!r} is not of type {kind.__name__}")
        return value
    numbers = np.array(value, dtype=object)
    if not {type(number) for number in numbers.ravel()} <= {int, float}:
        raise TypeError(f"{value!r} does not consist of numbers")
    numbers = numbers.astype(np.float64)
    if not (np.abs(numbers) < _MAX_MAGNITUDE).all():
        raise ValueError("a number is not finite, or is too large")
    return float(value) if kind is float else numbers

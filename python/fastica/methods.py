"""The ways to differentiate: frozen settings for the implementations in Rust."""

import dataclasses
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fastica import _core
from fastica._arguments import floats, number, whole
from fastica.errors import InputError

__all__ = ["Lean", "Method"]


@dataclass(frozen=True)
class Method:
    """Base of every method. A subclass is known by its name in snake case."""

    name: ClassVar[str]
    by_name: ClassVar[dict[str, type["Method"]]] = {}

    def __init_subclass__(cls) -> None:
        cls.name = re.sub(r"(?<!^)(?=[A-Z])", "_", cls.__name__).lower()
        Method.by_name.setdefault(cls.name, cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "convert" in field.metadata and not (value is None and field.metadata["optional"]):
                object.__setattr__(self, field.name, field.metadata["convert"](field.name, value))
        # Compiling checks the settings, so that a bad one fails here and not in every segment.
        _ = self._compiled

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _settings(self) -> dict[str, Any]:
        """Return the name and the fields, as Rust reads them and a result folder stores them."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {"name": self.name, **fields}

    def _with_choices(self, reported: str) -> "Method":
        """Return this method with the automatic choices that Rust reported, as JSON, filled in."""
        choices = json.loads(reported)
        del choices["name"]
        return dataclasses.replace(self, **choices)

    @cached_property
    def _compiled(self) -> _core.Method:
        return _core.Method(json.dumps(self._settings()))


def setting(default: Any, convert: Any, *, optional: bool = True) -> Any:
    """Declare a field that ``convert(name, value)`` brings to one plain, hashable form."""
    return dataclasses.field(default=default, metadata={"convert": convert, "optional": optional})


def finite(name: str, value: Any) -> float:
    """Convert a setting to a float that JSON can carry."""
    result = number(name, value)
    if not np.isfinite(result):
        raise InputError(f"{name} must be finite, got {result}")
    return result


def from_settings(settings: dict[str, Any]) -> Method:
    """Build a method from its name and fields; the name may be in any case, with any hyphens."""
    fields = dict(settings)
    name = str(fields.pop("name"))
    known = {key.replace("_", ""): kind for key, kind in Method.by_name.items()}
    kind = known.get(re.sub(r"[-_ ]", "", name).lower())
    if kind is None:
        raise InputError(f"there is no method {name!r}; use {', '.join(Method.by_name)}")
    allowed = [field.name for field in dataclasses.fields(kind)]
    if unknown := [field for field in fields if field not in allowed]:
        raise InputError(f"{kind.name} has no setting {unknown[0]!r}; use {', '.join(allowed)}")
    return kind(**fields)


def as_method(method: Method | str | None) -> Method:
    """Accept a method, or the name of one with its defaults; None is LEAN."""
    if isinstance(method, Method):
        return method
    if method is None:
        return _DEFAULT
    if isinstance(method, str):
        return from_settings({"name": method})
    raise InputError(f"method must be a method such as fastica.Lean(), or its name, got {method!r}")


def _filter(name: str, value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        return value
    return tuple(finite(f"each weight of the {name}", weight) for weight in floats(name, value))


@dataclass(frozen=True)
class Lean(Method):
    """Level evaluation analysis (Feng et al., 2020): count the charge at each voltage level.

    With the defaults, samples are averaged in time and the count is smoothed by just as much as
    their noise demands. An explicit ``bucket`` with ``filter=None`` is the paper's count.

    Parameters
    ----------
    bucket : float, optional
        Width of a bucket in V. By default a whole number of the logger's levels. Any other width
        is counted fairly too, by splitting the level on each edge.
    filter : str, sequence of float or None
        ``"auto"`` or ``"gaussian"``: a Gaussian of fourth order, which keeps the height of peaks.
        ``"binomial"``, ``"gauss5"``, ``"gauss7"`` and ``"average3"``, ``"average5"``, ... are
        filters 1 to 4 of the paper's Table 3, and a sequence gives an odd number of weights of
        your own. Those add ``len(weights) // 2`` buckets at each end, and can be undone.
    width : float, optional
        Width of the Gaussian filter in V.
    average : int, optional
        Samples averaged before the Gaussian filter's count; 1 for none.
    resolution : float, optional
        Step between the logger's levels in V, or 0 for none. Detected by default.

    Examples
    --------
    >>> Lean(bucket=0.002, filter=[1, 2, 1]).filter
    (1.0, 2.0, 1.0)
    """

    bucket: float | None = setting(None, finite)
    filter: str | Sequence[float] | None = setting("auto", _filter)
    width: float | None = setting(None, finite)
    average: int | None = setting(None, whole)
    resolution: float | None = setting(None, finite)


_DEFAULT = Lean()

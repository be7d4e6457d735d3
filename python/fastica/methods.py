"""The ways to differentiate: frozen settings for the implementations in Rust."""

import dataclasses
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import polars as pl

from fastica import _core
from fastica._util.arguments import either, finite, floats, whole, within
from fastica.errors import InputError

__all__ = [
    "Difference",
    "Lean",
    "Method",
    "Peaks",
    "Polynomial",
    "SavitzkyGolay",
    "Sigmoids",
    "Spline",
    "Svr",
]


@dataclass(frozen=True)
class Peaks:
    """The rule for what counts as a peak of dQ/dV. Pass it as ``peaks=``; the curve stays the same.

    A local maximum is a peak if it is large enough, by ``prominence`` or by ``charge``, and is
    also clearly above the noise. Its *base* is the higher of the two valleys that separate it from
    higher parts of the curve.

    Parameters
    ----------
    prominence : float
        The smallest height above the base, as a fraction of the curve's highest value.
    charge : float, optional
        A lower peak still counts if it holds this fraction of the capacity above its base
        (prominence times width). This keeps a broad peak beside a very sharp one. By default it
        equals ``prominence``; 1 turns it off.
    standard_errors : float
        The smallest height above the base, in standard errors. Only LEAN has those. The limit is
        raised for a curve with very many buckets. 0 turns off every test against noise.
    ends : bool
        Whether a plateau that the charge or discharge starts or ends on is a peak.
    separation : float, optional
        A peak must be the highest point within this many volts to each side. By default it is
        0.3 % of the voltage of the peak, because a change of temperature can split a flat plateau.

    Examples
    --------
    >>> import fastica as fi
    >>> records = fi.simulate.fleet(cells=1, cycles=1, discharge=False).records
    >>> len(fi.analyze(records).peaks), len(fi.analyze(records, peaks=Peaks(prominence=0.5)).peaks)
    (3, 1)
    """

    prominence: float = 0.015
    charge: float | None = None
    standard_errors: float = 4.0
    ends: bool = True
    separation: float | None = None

    def __post_init__(self) -> None:
        limits = {"prominence": 1, "charge": 1, "standard_errors": 1000, "separation": 1000}
        for name, highest in limits.items():
            if name not in ("charge", "separation") or getattr(self, name) is not None:
                object.__setattr__(self, name, within(name, getattr(self, name), 0, highest))
        if not isinstance(self.ends, bool):
            raise InputError(f"ends must be True or False, got {self.ends!r}")


def as_peak_rule(peaks: Peaks | None) -> Peaks | None:
    """Check the ``peaks`` argument. The default rule becomes None."""
    if not isinstance(peaks, Peaks | None):
        raise InputError(f"peaks must be a fastica.Peaks(...), got {peaks!r}")
    return None if peaks is None or peaks == Peaks() else peaks


@dataclass(frozen=True)
class Method:
    """Base of every method. A subclass is known by its name in snake case."""

    name: ClassVar[str]
    _by_name: ClassVar[dict[str, type["Method"]]] = {}

    def __init_subclass__(cls) -> None:
        cls.name = re.sub(r"(?<!^)(?=[A-Z])", "_", cls.__name__).lower()
        Method._by_name.setdefault(cls.name, cls)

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

    def _recipe(self, correct_current: bool, peaks: Peaks | None = None) -> _core.Method:
        """Return the compiled method, with its correction for the current and its peak rule."""
        compiled = self._compiled if correct_current else self._compiled.uncorrected()
        if peaks is None:
            return compiled
        charge = peaks.prominence if peaks.charge is None else peaks.charge
        return compiled.with_peaks(
            peaks.prominence, charge, peaks.standard_errors, peaks.ends, peaks.separation
        )

    @cached_property
    def _compiled(self) -> _core.Method:
        return _core.Method(json.dumps(self._settings()))


def setting(default: Any, convert: Any, *, optional: bool = True) -> Any:
    """Declare a field that ``convert(name, value)`` brings to one plain, hashable form."""
    return dataclasses.field(default=default, metadata={"convert": convert, "optional": optional})


def from_settings(settings: dict[str, Any]) -> Method:
    """Build a method from its name and fields; the name may be in any case, with any hyphens."""
    fields = dict(settings)
    name = str(fields.pop("name"))
    known = {key.replace("_", ""): kind for key, kind in Method._by_name.items()}
    kind = known.get(re.sub(r"[-_ ]", "", name).lower())
    if kind is None:
        raise InputError(f"there is no method {name!r}; use {', '.join(Method._by_name)}")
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


def _count(name: str, value: Any) -> int:
    return whole(name, value, least=1)


def _filter(name: str, value: Any) -> str | tuple[float, ...]:
    if isinstance(value, str):
        return value
    return tuple(finite(f"each weight of the {name}", weight) for weight in floats(name, value))


@dataclass(frozen=True)
class Lean(Method):
    """Level evaluation analysis (Feng et al., 2020): count the charge at each voltage level.

    With the defaults, samples are averaged in time and the count is smoothed as much as
    their noise requires. An explicit ``bucket`` with ``filter=None`` is the paper's count.

    Parameters
    ----------
    bucket : float, optional
        Width of a bucket in V. By default it is chosen from the logger's resolution and the
        filter. Any width works: a voltage level on an edge is split between the two buckets.
    filter : str, sequence of float or None
        ``"auto"`` or ``"gaussian"``: a Gaussian of fourth order, which keeps the height of peaks.
        Its values are rounded to about four digits.
        ``"binomial"``, ``"gauss5"``, ``"gauss7"`` and ``"average3"``, ``"average5"``, ... are
        filters 1 to 4 of the paper's Table 3, and a sequence gives an odd number of weights of
        your own. Those add ``len(weights) // 2`` buckets at each end, and can be undone.
    width : float, optional
        Width of the Gaussian filter in V.
    average : int, optional
        Samples averaged before the Gaussian filter's count; 1 for none.
    resolution : float, optional
        The logger's voltage resolution in V, or 0 if it does not round. Detected by default.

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


@dataclass(frozen=True)
class Difference(Method):
    """The finite difference of the voltage against the charge, over a lag.

    Parameters
    ----------
    lag : int, optional
        Samples between the two voltages. By default the smallest lag that gives no false peak.
    average : int, optional
        Samples averaged for each of the two. By default 1 if you give a lag, otherwise the lag.

    Examples
    --------
    >>> Difference(lag=50)
    Difference(lag=50, average=None)
    """

    lag: int | None = setting(None, _count)
    average: int | None = setting(None, _count)


@dataclass(frozen=True)
class SavitzkyGolay(Method):
    """The slope of a polynomial that is fitted to the voltage in a moving window.

    Parameters
    ----------
    window : int, optional
        Samples in the window, an odd number. By default the smallest that gives no false peak. A
        wider window takes no more time.
    order : int
        Order of the polynomial, from 1 to 20.

    Examples
    --------
    >>> SavitzkyGolay(window=101)
    SavitzkyGolay(window=101, order=2)
    """

    window: int | None = setting(None, _count)
    order: int = setting(2, _count, optional=False)


@dataclass(frozen=True)
class Spline(Method):
    """A cubic smoothing spline of the voltage against the charge.

    Parameters
    ----------
    bandwidth : float, optional
        Width of the spline's equivalent kernel, as a fraction of the capacity; 0 interpolates. It
        is up to twice as wide on a plateau, and narrower where the voltage is steep. Unlike the
        ``p`` of csaps, it means the same in any units and at any sampling rate. By default it is
        chosen by cross-validation, and widened if that leaves a false peak.

    Examples
    --------
    >>> Spline(bandwidth=0.01)
    Spline(bandwidth=0.01)
    """

    bandwidth: float | None = setting(None, finite)


@dataclass(frozen=True)
class Polynomial(Method):
    """One least-squares polynomial of the voltage against the charge (Han et al., 2019).

    Parameters
    ----------
    order : int
        From 1 to 100. The basis is orthogonal, so a high order costs no precision.

    Examples
    --------
    >>> Polynomial()
    Polynomial(order=16)
    """

    order: int = setting(16, _count, optional=False)


# The widths that Feng et al. (2018) recommend, alone and as the narrower of two.
_SIGMAS: dict[str, float | tuple[float, float]] = {
    "lfp": 0.06,
    "ncm": 0.08,
    "lfp-double": (0.06, 0.2),
    "ncm-double": (0.08, 0.2),
}


def _sigma(name: str, value: Any) -> float | tuple[float, ...]:
    if isinstance(value, str):
        if preset := _SIGMAS.get(value.lower().replace("nmc", "ncm")):
            return preset
    elif not np.iterable(value):
        return finite(name, value)
    elif len(widths := [finite(name, width) for width in value]) in (1, 2):
        return widths[0] if len(widths) == 1 else tuple(widths)
    presets = ", ".join(map(repr, _SIGMAS))
    raise InputError(f"{name} must be one number, two, or one of {presets}, got {value!r}")


def _cost(name: str, value: Any) -> str:
    return either(name, value, "slope", "value")


@dataclass(frozen=True)
class Svr(Method):
    """Support vector regression (Feng et al., 2018): the voltage as a sparse sum of Gaussians.

    The paper advises one σ with ``fit="slope"``, or two with ``fit="value"``. The curve's ``fit``
    has the ``support`` vectors and the solver's ``status``, ``pivots``, ``objective`` and ``gap``.

    Parameters
    ----------
    sigma : float, a pair of floats, or str
        Width of the Gaussians as a fraction of the capacity, from 0.005 to 1. The paper's presets
        are ``"lfp"`` (0.06) and ``"ncm"`` (0.08); ``"lfp-double"`` and ``"ncm-double"`` add 0.2.
    fit : {"slope", "value"}
        Fit LEAN's slope of the voltage (the paper's cost 2), or the voltage itself (cost 1).
    epsilon : float, optional
        The largest residual that costs nothing, in V; for slopes, in V per whole capacity. By
        default it follows from the logger's resolution and noise.
    weight : float
        The cost of a residual beyond ``epsilon``, against that of a coefficient.
    points : int
        The samples are averaged down to this many, from 20 to 2,000.

    Examples
    --------
    >>> Svr("ncm-double", fit="value").sigma
    (0.08, 0.2)
    """

    sigma: float | Sequence[float] | str = setting(0.06, _sigma, optional=False)
    fit: Literal["slope", "value"] = setting("slope", _cost, optional=False)
    epsilon: float | None = setting(None, finite)
    weight: float = setting(100.0, finite, optional=False)
    points: int = setting(450, _count, optional=False)


def _plateaus(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    columns = ("voltage_v", "width_v", "capacity_ah")
    try:
        table = value.select(columns) if isinstance(value, pl.DataFrame) else value
        rows = np.asarray(table, dtype=np.float64)
        # The command line gives one flat list.
        rows = rows.reshape(-1, 3) if rows.ndim == 1 else rows.reshape(len(rows), 3)
    except (TypeError, ValueError, OverflowError, pl.exceptions.ColumnNotFoundError):
        raise InputError(f"{name} must hold the {', '.join(columns)} of each plateau") from None
    return tuple(tuple(finite(f"each number in {name}", x) for x in row) for row in rows)


@dataclass(frozen=True)
class Sigmoids(Method):
    """The charge as a sum of sigmoids of the voltage, one for each plateau (Han et al., 2019).

    ``plateaus()`` of the curve, or of an analysis, gives each one's centre, width and capacity.

    Parameters
    ----------
    nodes : int
        The most sigmoids to use, from 1 to 16: one for each peak, and one or two for the slope
        between them. A node that would only fit noise is left out.
    start : DataFrame or rows of (voltage_v, width_v, capacity_ah), optional
        The nodes to start from, such as the ``plateaus()`` of a typical cycle; this sets ``nodes``.
        Several fits can be about equally good; a common start gives every cycle the same one. By
        default each curve starts from its own peaks.

    Examples
    --------
    >>> Sigmoids()
    Sigmoids(nodes=5, start=None)
    """

    nodes: int = setting(5, _count, optional=False)
    start: pl.DataFrame | Sequence[Sequence[float]] | None = setting(None, _plateaus)  # noqa: RUF009

    def __post_init__(self) -> None:
        if self.start is not None:
            object.__setattr__(self, "nodes", len(_plateaus("start", self.start)))
        super().__post_init__()


_DEFAULT = Lean()

"""Reconstruction of a curve on the shape of a reference charge."""

from dataclasses import dataclass
from typing import Any, Literal

from fastica import _core
from fastica._util.arguments import either, finite, floats
from fastica.curves import sample_columns
from fastica.errors import InputError
from fastica.methods import Method, setting

__all__ = ["ShapePreserving"]


def _reference(name: str, value: Any) -> tuple[float, ...]:
    """Reduce the records of a charge to the few voltages that Rust and a result folder keep."""
    # Imported on use, so that `import fastica` knows this method without loading the reader.
    from fastica.read import read

    if value is None:
        raise InputError(
            "shape_preserving needs a reference: the records of one clean constant-current charge, "
            "as in ShapePreserving(PATH) (--set reference=PATH)"
        )
    if isinstance(value, list | tuple) and len(value) == _core.REFERENCE_LENGTH:
        return tuple(finite(name, voltage) for voltage in floats(name, value))
    try:
        records = read(value)
        if len(records.select("cell", *{"cycle"}.intersection(records.columns)).unique()) > 1:
            raise InputError("it holds several cells or cycles; keep the rows of one charge")
        time, current = (records.get_column(c, default=None) for c in ("time_s", "current_a"))
        if time is None or current is None:
            columns = sample_columns(records["voltage_v"], records["capacity_ah"], None, None)
        else:
            columns = sample_columns(records["voltage_v"], None, time, current)
        return tuple(_core.describe_reference(columns))
    except InputError as error:
        raise InputError(f"the reference cannot be used: {error}") from None


def _form(name: str, value: Any) -> str:
    return either(name, value, "warp", "network")


def _magnitude(name: str, value: Any) -> float:
    return abs(finite(name, value))


@dataclass(frozen=True, repr=False)
class ShapePreserving(Method):
    """Fit the shape of a clean reference charge to a noisy or pulsed one (Tang et al., 2021).

    The curve is that of a constant current. A charge that is too short, has no points at that
    current or does not look like the reference is refused.

    Parameters
    ----------
    reference : path, or polars or pandas frame
        The records of one clean constant-current charge of the same type of cell, at a similar
        rate. For discharges, give a discharge. Its capacity and age may differ. It is read once
        and kept as its voltage at even steps of the charge.
    current : float, optional
        The target current in A. By default, the one at which most charge flows.
    form : {"warp", "network"}
        ``"warp"``: a smooth warp of the charge plus a smooth offset of the voltage, each as stiff
        as the data allow. ``"network"``: the paper's, on the points at the target current alone.

    Examples
    --------
    >>> import fastica as fi
    >>> fresh = fi.simulate.cell("nmc", capacity_ah=2.5)
    >>> method = ShapePreserving(fi.simulate.stepped_charge(fresh, [0.2]))
    >>> log = fi.simulate.pulse_charge(fresh.aged(0.1), noise_v=0.004)
    >>> fi.analyze(log, method).peaks["voltage_v"].round(2).to_list()
    [3.47, 3.67, 4.05]
    """

    reference: Any = setting(None, _reference, optional=False)  # noqa: RUF009 - it is a field
    current: float | None = setting(None, _magnitude)
    form: Literal["warp", "network"] = setting("warp", _form, optional=False)

    def __repr__(self) -> str:
        reference = f"<{self.reference[0]:.4g} to {self.reference[-1]:.4g} V>"
        return f"ShapePreserving({reference}, current={self.current}, form={self.form!r})"

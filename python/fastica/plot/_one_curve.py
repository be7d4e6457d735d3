"""Charts of one charge or discharge."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fastica._util.arguments import Floats, one_of
from fastica.comparison import Comparison
from fastica.curves import DvCurve, IcCurve
from fastica.errors import InputError
from fastica.plot._axes import Chart, dvdq_top, legend, legend_entry
from fastica.plot._select import as_list
from fastica.plot._style import COLOURS, LABELS, colour
from fastica.thermal import ThermalCurve

# Only the most prominent peaks get a label, so that the labels do not cover the curve.
_MAX_PEAK_LABELS = 6
# The space that one label needs, as fractions of the curve's width and height.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.09, 0.06
# An over-fitted curve may extend the y axis only to this multiple of LEAN's highest value.
_MAX_HEIGHT_OVER_LEAN = 1.5

_FIT_STYLES: list[dict[str, Any]] = [{"lw": 1.2, "ls": dashes} for dashes in ("-", "--", "-.")]
_FAINT_STYLE: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.6, "zorder": 1.9}


def incremental_capacity(
    ax: Axes,
    curve: IcCurve,
    *,
    peaks: bool = True,
    band: bool = True,
    plateaus: bool = True,
    signed: bool = False,
    **style: Any,
) -> None:
    """Draw dQ/dV with its peaks, two standard errors, and the plateaus of a sigmoid fit."""
    scale = curve._unit.per_ah * (-1 if signed and curve.direction == "discharge" else 1)
    # Labels of several curves' peaks would cover each other.
    is_first = not ax.has_data()
    line = _line(ax, curve.voltage, scale * curve.dqdv, {"label": curve.direction} | style)
    if band:
        _band(ax, curve, scale, line.get_color())
    if plateaus and curve.method.name == "sigmoids":
        _plateaus(ax, curve, scale)
    if peaks:
        _peaks(ax, curve, scale, line.get_color(), labelled=is_first)
    ax.set(xlabel=LABELS["voltage"], ylabel=curve._unit.label(LABELS["dqdv"]))
    ax.margins(y=0.1)
    line.sticky_edges.y.append(0)
    ax.update_datalim([(curve.start_v, 0)])


def differential_voltage(ax: Axes, curve: DvCurve, *, peaks: bool = False, **style: Any) -> None:
    """Draw dV/dQ, with the y axis scaled to the middle of the curve."""
    earlier, unit = ax.get_ylim()[1] if ax.has_data() else 0, curve._unit
    style = {"label": curve.direction} | style
    line = _line(ax, curve.capacity * unit.per_ah, curve.dvdq / unit.per_ah, style)
    if peaks:
        x, y = curve.peaks()["capacity_ah", "height"]
        ax.plot(x * unit.per_ah, y / unit.per_ah, "o", color=line.get_color(), markersize=4)
    ax.set(xlabel=unit.label(LABELS["passed"]), ylabel=unit.label(LABELS["dvdq"]))
    ax.set_ylim(0, max(earlier, dvdq_top(curve) / unit.per_ah))


def dtdv(ax: Axes, curve: ThermalCurve, **style: Any) -> None:
    """Draw dT/dV."""
    _thermal(ax, curve, "dtdv", style)


def dtdt(ax: Axes, curve: ThermalCurve, **style: Any) -> None:
    """Draw dT/dt."""
    if np.isnan(curve.dtdt).all():
        raise InputError("this curve has no dT/dt; call dtv with time= to get it")
    _thermal(ax, curve, "dtdt", style)


def comparison(ax: Axes, result: Comparison, *, methods: Iterable[str] | str | None = None) -> None:
    """Draw each method over LEAN, with its verdict."""
    lean = result.reference
    verdicts = dict(result.table.select("method", "verdict").iter_rows())
    names = verdicts if methods is None else as_list("methods", methods)
    entries: dict[str, Artist] = {
        "LEAN": ax.plot(lean.voltage, lean.dqdv, color="0.72", linewidth=4)[0]
    }
    _band(ax, lean, 1, "0.5")
    top = lean.dqdv.max()
    for index, name in enumerate(one_of("methods", name, verdicts) for name in names):
        label, curve = f"{name}: {verdicts[name]}", result.curves.get(name)
        if curve is None:
            entries[label] = legend_entry(linestyle="none")
            continue
        # The ripple of an over-fitted curve would otherwise hide the rest.
        is_faint = verdicts[name] == "over-fitted"
        style = _FAINT_STYLE if is_faint else _FIT_STYLES[index % len(_FIT_STYLES)]
        entries[label] = ax.plot(curve.voltage, curve.dqdv, color=colour(index), **style)[0]
        top = max(top, curve.dqdv.max())
    ax.set(xlabel=LABELS["voltage"], ylabel=LABELS["dqdv"])
    ax.set_ylim(0, 1.08 * min(top, _MAX_HEIGHT_OVER_LEAN * lean.dqdv.max()))
    legend(ax, entries, loc="best")


def _line(ax: Axes, x: Floats, y: Floats, style: dict[str, Any]) -> Line2D:
    used = sum(line.get_linestyle() != "None" and line.get_gid() is None for line in ax.lines)
    (line,) = ax.plot(x, y, color=colour(used))
    line.set(**style)
    return line


def _band(ax: Axes, curve: IcCurve, scale: float, color: Any) -> None:
    if (stderr := curve.stderr) is not None:
        low, high = np.maximum(curve.dqdv - 2 * stderr, 0), curve.dqdv + 2 * stderr
        ax.fill_between(curve.voltage, scale * low, scale * high, color=color, alpha=0.25, lw=0)


def _peaks(ax: Axes, curve: IcCurve, scale: float, color: Any, *, labelled: bool) -> None:
    found = curve.peaks().sort("prominence", descending=True)
    ax.plot(found["voltage_v"], scale * found["height"], "o", color=color, markersize=4)
    label_size = np.array([_LABEL_WIDTH * np.ptp(curve.voltage), _LABEL_HEIGHT * curve.dqdv.max()])
    placed: list[Floats] = []
    for peak in found.select("voltage_v", "height").head(_MAX_PEAK_LABELS * labelled).to_numpy():
        if not any((np.abs(peak - other) < label_size).all() for other in placed):
            placed.append(peak)
            ax.annotate(
                f"{peak[0]:#.4g} V",
                (peak[0], scale * peak[1]),
                xytext=(0, 6 * np.sign(scale)),
                textcoords="offset points",
                ha="center",
                va="bottom" if scale > 0 else "top",
                fontsize="small",
            )


def _plateaus(ax: Axes, curve: IcCurve, scale: float) -> None:
    entries: dict[str, Artist] = {}
    nodes = curve.plateaus().select("node", "voltage_v", "width_v", "capacity_ah")
    for index, (node, centre, width, charge) in enumerate(nodes.iter_rows()):
        slope = charge / (4 * width) * (1 - np.tanh((curve.voltage - centre) / (2 * width)) ** 2)
        color = COLOURS[1 + index % (len(COLOURS) - 1)]
        area = ax.fill_between(curve.voltage, scale * slope, color=color, alpha=0.35, linewidth=0)
        entries[f"{node}: {charge * abs(scale):.3g} {curve._unit.name} at {centre:#.4g} V"] = area
    legend(ax, entries, title="Plateaus", loc="best")


def _thermal(ax: Axes, curve: ThermalCurve, name: str, style: dict[str, Any]) -> None:
    _line(ax, curve.voltage, getattr(curve, name), {"label": curve.direction} | style)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=1, gid="zero")
    ax.set(xlabel=LABELS["voltage"], ylabel=LABELS[name])


CHARTS: dict[type, dict[str, Chart]] = {
    IcCurve: {"curve": incremental_capacity},
    DvCurve: {"curve": differential_voltage},
    ThermalCurve: {"dtdv": dtdv, "dtdt": dtdt},
    Comparison: {"curves": comparison},
}

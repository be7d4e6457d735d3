"""``fastica modes``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fastica import health
from fastica._util.extras import require
from fastica.cli import _inputs, options
from fastica.cli.console import FEW, MAX_ROWS, complain, counted, progress_bar, say, show
from fastica.errors import FasticaError
from fastica.health._electrodes.candidates import pairs_of
from fastica.health._electrodes.summary import describe_ranking, with_intervals
from fastica.health.modes import COUNT

app = typer.Typer()

_FIGURE_INCHES = (14, 5.5)


@app.command()
@options.grouped
def modes(
    inputs: _inputs.Inputs,
    negative: str | None = options.NEGATIVE,
    positive: str | None = options.POSITIVE,
    direction: Annotated[
        str | None,
        typer.Option(
            metavar="charge|discharge|both",
            help="Which curves to fit. Default: the slow charges, or else the slow discharges.",
        ),
    ] = None,
    inhomogeneity: Annotated[
        bool, typer.Option("--inhomogeneity", help="Fit a spread of lithiation in each electrode.")
    ] = False,
    dva_weight: Annotated[
        float,
        typer.Option(metavar="WEIGHT", min=0, help="The weight of dV/dQ beside the voltage."),
    ] = 1.0,
    out: _inputs.TableOutput = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw a cell's losses and its last fit: png, svg, pdf."),
    ] = None,
    cell: Annotated[
        str | None, typer.Option(metavar="NAME", help="The cell to draw. Default: the first.")
    ] = None,
    *,
    analysis: dict[str, Any],
) -> None:
    """Find how much lithium and electrode material each cell has lost, from its slow curves."""
    if direction not in (None, "charge", "discharge", "both"):
        raise typer.BadParameter(f"--direction must be charge, discharge or both, got {direction}")
    _inputs.check_table_output(out, *inputs, negative, positive)
    if plot is not None:
        _inputs.check_figure_output(plot)
        require("matplotlib", extra="plot", purpose="--plot")
    with options.wrong_usage():
        pairs_of(negative, positive)  # a wrong name should not wait for the analysis
    if not _inputs.is_result_folder(inputs):
        analysis = {"method": COUNT} | analysis
    settings: dict[str, Any] = {
        "direction": direction,
        "inhomogeneity": inhomogeneity,
        "dva_weight": dva_weight,
    }

    with _inputs.opened(inputs, analysis, {}) as results:
        with progress_bar("Fitting"):
            table = health.degradation_modes(
                results, negative=negative, positive=positive, **settings
            )
        _print(table)
        _inputs.write_table(table, out)
        if plot is not None:
            _draw(table, cell, plot)


def _print(table: health.DegradationModes) -> None:
    say("Losses since the first curve in %, with their 90 % intervals:")
    show(with_intervals(table), most=MAX_ROWS)
    cells = table.ranking.partition_by("cell")
    if len(cells[0]) > 1:
        for ranking in cells[:FEW]:
            say(f"{ranking['cell'][0]}: {describe_ranking(ranking)}")
    reasons = table.drop_nulls("reason").group_by("reason").len()
    for reason, count in reasons.sort("len", "reason", descending=[True, False]).head(FEW).rows():
        complain(f"warning: {counted(count, 'curve')}: {reason}")
    if not table["rmse_v"].count():
        raise FasticaError("no curve could be fitted")


def _draw(table: health.DegradationModes, cell: str | None, path: Path) -> None:
    # Imported on use, because matplotlib is optional and slow to load.
    from matplotlib.figure import Figure

    from fastica.plot._axes import style_axes

    figure = Figure(figsize=_FIGURE_INCHES, layout="constrained")
    life, fit = figure.subplots(ncols=2, width_ratios=[1, 2])
    style_axes(life)
    table.plot(life, cell=cell)
    table.plot(fit, kind="fit", cell=cell)
    _inputs.write_figure(figure, path)

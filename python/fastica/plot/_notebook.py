"""How a result shows in a notebook: its one line, and the tables that say the most."""

import polars as pl

from fastica.analysis import Analysis
from fastica.archive import Results
from fastica.comparison import Comparison
from fastica.curves import IcCurve
from fastica.plot._html import table, text
from fastica.plot._select import TOTAL_AH

_MOST_ROWS = 12


def summary(result: object) -> str:
    """Return HTML that needs no extra."""
    parts = [f"<p><code>{text(repr(result).splitlines()[0])}</code></p>"]
    for frame in _tables(result):
        if len(frame):
            parts.append(table(frame.columns, frame.head(_MOST_ROWS).iter_rows()))
        if len(frame) > _MOST_ROWS:
            parts.append(f"<p>… and {len(frame) - _MOST_ROWS:,} more</p>")
    return "\n".join(parts)


def _tables(result: object) -> list[pl.DataFrame]:
    if isinstance(result, IcCurve):
        return [result.peaks()]
    if isinstance(result, Comparison):
        return [result.table]
    if not isinstance(result, Analysis | Results):
        return []
    lives = result.segments.lazy().group_by("cell", "direction", maintain_order=True)
    kinds = result.problems.lazy().group_by(problem="kind", maintain_order=True)
    return pl.collect_all(
        [
            lives.agg(curves=pl.len(), first_ah=TOTAL_AH.first(), last_ah=TOTAL_AH.last()),
            kinds.agg(count=pl.len(), first=pl.col("message").first()),
        ]
    )

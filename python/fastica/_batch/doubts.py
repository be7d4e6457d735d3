"""The problems that put a cell's identity or order in doubt, as sentences for the user."""

import warnings

import polars as pl

from fastica.errors import FasticaWarning
from fastica.read._catalogue.notes import DOUBTS, summarize_notes
from fastica.read.names import CELL
from fastica.read.options import column_option

# What goes back within a cell's rows, by the kind of problem.
_GOES_BACK = {"earlier_date": "date", "cycle_restart": "cycle number"}
DOUBT_KINDS = (*DOUBTS, *_GOES_BACK)


def doubts(problems: pl.DataFrame | pl.LazyFrame) -> list[str]:
    """Return a sentence for each kind of doubt among the problems, with its remedy."""
    if isinstance(problems, pl.DataFrame) and problems.is_empty():
        return []
    doubtful = problems.lazy().filter(pl.col("kind").is_in(DOUBT_KINDS))
    rows = doubtful.select("kind", "cell", "message").collect()
    if rows.is_empty():
        return []
    of_files = rows.filter(pl.col("kind").is_in(DOUBTS))
    sentences = summarize_notes(of_files.select("kind", "message").rows())
    for kind, what in _GOES_BACK.items():
        if len(cells := rows.filter(kind=kind)["cell"]):
            others = cells.n_unique() - 1
            where = f"cell {cells[0]!r}" + (f" and {others:,} more" if others else "")
            times = "once" if len(cells) == 1 else f"{len(cells):,} times"
            sentences.append(
                f"the {what} goes back {times} in the rows of {where}, which were analysed in the "
                f"order given. If they are several cells, name the column that tells them apart "
                f"with {column_option(CELL)}. Otherwise check the order of the rows"
            )
    return sentences


def warn_of_doubts(problems: pl.DataFrame | pl.LazyFrame) -> None:
    """Warn the caller of a public function."""
    for sentence in doubts(problems):
        warnings.warn(sentence, FasticaWarning, stacklevel=3)

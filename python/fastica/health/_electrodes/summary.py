"""Degradation modes in words, for the command and the report."""

from typing import Any

import polars as pl

MODE_LABELS = {
    "lli": "Lithium (LLI)",
    "lam_ne": "Negative electrode (LAM-NE)",
    "lam_pe": "Positive electrode (LAM-PE)",
    "lam_ne_first": "Negative, first material",
    "lam_ne_second": "Negative, second material",
    "lam_pe_first": "Positive, first material",
    "lam_pe_second": "Positive, second material",
}


def with_intervals(modes: pl.DataFrame) -> pl.DataFrame:
    """Return each mode as text in percent with its interval, and the misfit in mV."""

    def as_text(row: dict[str, Any], mode: str) -> str | None:
        if row[mode] is None:
            return None
        # Adding 0 turns −0.0 into 0.0.
        value, low, high = (round(100 * row[mode + end], 1) + 0 for end in ("", "_low", "_high"))
        return f"{value:.1f}" if low == high else f"{value:.1f} ({low:.1f} to {high:.1f})"

    rows = modes.rows(named=True)
    present = [mode for mode in MODE_LABELS if mode in modes.columns]
    texts = [pl.Series(mode, [as_text(row, mode) for row in rows], pl.String) for mode in present]
    return modes.select("cell", "cycle", *texts, rmse_mv=(1e3 * pl.col("rmse_v")).round(1))


def describe_ranking(ranking: pl.DataFrame) -> str:
    """Say which pair fits one cell best, and how clearly."""
    best, *others = ranking.rows(named=True)
    sentence = f"{best['negative']} with {best['positive']} fits best"
    if not others:
        return f"{sentence}."
    plausible = sum(other["weight"] > 0 for other in others)
    spanned = (
        f"The intervals span the {plausible + 1} plausible pairs of {len(ranking)}."
        if plausible
        else f"It is the only plausible pair of {len(ranking)}."
    )
    return f"{sentence}; the next has {others[0]['misfit_ratio']:.2f} times its misfit. {spanned}"

"""The degradation modes of one cell, from the fits of its check-ups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastica._util.arguments import Floats
from fastica.health._electrodes import ensemble
from fastica.health._electrodes.candidates import Pair
from fastica.health._electrodes.checkup_fits import Fits, Ranking, Settings, fit_pairs, rank
from fastica.health.checkups import Checkup

# A fit is poor if its RMS error is over this many volts.
_POOR_FIT_V = 0.02
# The offset is implausible if the curve asks for this many volts more than its bounds allow. Half
# cells from another source can be off by less than this.
_MAX_OFFSET_EXCESS_V = 0.03

_DOUBTFUL_REFERENCE = "the cell's first curve is in doubt, and losses are counted from it"
_LATER_REFERENCE = (
    "losses are counted from a later curve than the cell's first, which is partial or flawed"
)


class CellModes(NamedTuple):
    """The results of one cell. ``columns`` and ``reasons`` have an entry for each check-up."""

    columns: dict[str, Floats]
    reasons: list[str | None]
    best: Pair
    ranking: Ranking


@dataclass
class ModeFinder:
    """Finds the modes of one cell after another."""

    pairs: Sequence[Pair]
    settings: Settings
    both_directions: bool
    # The electrodes whose material the user did not name.
    unknown_sides: Sequence[str]
    # The lithiation axis of each positive material. All cells share it, so that they compare.
    _axes: dict[str, float] = field(default_factory=dict)

    def find(self, checkups: Sequence[Checkup]) -> CellModes:
        """Fit the plausible pairs to every check-up, and combine their losses."""
        ranking, pairs, weights, fits = self._fit(checkups)
        failures = fits.failures[0]
        # The reference is the first check-up among those that were fitted, are whole and are sound.
        flaws = [(bool(failures[k]), not c.is_whole, c.is_flawed) for k, c in enumerate(checkups)]
        reference = flaws.index(min(flaws))

        all_fits = fits.columns
        if len(self.pairs) > 1:
            positive = pairs[0].positive
            axis = self._axes.setdefault(positive.family, positive.charged_lithiation)
            all_fits = ensemble.on_one_axis(all_fits, pairs, axis)
        columns = {name: values[0] for name, values in all_fits.items()}
        modes = ensemble.modes_of(self.pairs)
        has_failed = np.isnan(columns["rmse_v"])
        for name, values in ensemble.losses(all_fits, modes, reference, weights).items():
            columns[name] = np.where(has_failed, np.nan, values)
        columns |= {amount: ensemble.determined(columns, amount) for amount in modes.values()}

        rows = [{name: one[k] for name, one in columns.items()} for k in range(len(checkups))]
        doubts = list(map(_doubts, checkups, rows))
        shared = self._chemistry_notes(ranking) + [_LATER_REFERENCE] * (reference > 0)
        reasons = []
        for checkup, fit, own, failure in zip(checkups, rows, doubts, failures, strict=True):
            inherited = [_DOUBTFUL_REFERENCE] * bool(doubts[reference] and not own)
            notes = _undetermined(fit, modes) + own + inherited + self._lone(checkup) + shared
            reasons.append(failure or "; ".join(notes) or None)
        return CellModes(columns, reasons, pairs[0], ranking)

    def _fit(self, checkups: Sequence[Checkup]) -> tuple[Ranking, list[Pair], Floats, Fits]:
        """Return the ranking, the plausible pairs (the best first), their weights and fits."""
        if len(self.pairs) == 1:
            fits = fit_pairs(self.pairs, checkups, self.settings)
            return rank(self.pairs, fits), list(self.pairs), np.ones(1), fits
        # The right half cells must fit the cell both when new and when old.
        sound = [one for one in checkups if one.is_whole and not one.is_flawed] or checkups
        ends = [sound[0], sound[-1]][: len(sound)]
        ranking = rank(self.pairs, fit_pairs(self.pairs, ends, self.settings))
        order = np.argsort(ranking.misfit_ratio, kind="stable")[: np.count_nonzero(ranking.weight)]
        pairs = [self.pairs[k] for k in order]
        return ranking, pairs, ranking.weight[order], fit_pairs(pairs, checkups, self.settings)

    def _chemistry_notes(self, ranking: Ranking) -> list[str]:
        order = np.argsort(ranking.misfit_ratio, kind="stable")
        plausible = [self.pairs[k] for k in order if ranking.weight[k] > 0]
        notes = []
        for side in self.unknown_sides:
            best, *others = dict.fromkeys(getattr(pair, side).family for pair in plausible)
            if others:
                notes.append(
                    f"the {side} electrode is not clear: {best} fits best, but "
                    f"{' or '.join(others)} also fits"
                )
        return notes

    def _lone(self, checkup: Checkup) -> list[str]:
        if self.both_directions and len(checkup.curves) == 1:
            return [f"this cycle has only a slow {checkup.curves[0].direction}, which was fitted"]
        return []


def _undetermined(fit: dict[str, Any], modes: dict[str, str]) -> list[str]:
    if unknown := [mode for mode in modes if np.isnan(fit[mode])]:
        return [
            f"{', '.join(unknown)} undetermined: this curve or the cell's first one is too "
            "short, an electrode is too flat, or the possible half cells give different answers"
        ]
    return []


def _doubts(checkup: Checkup, fit: dict[str, Any]) -> list[str]:
    doubts = {
        "the fit is poor; check that the half-cell curves are this cell's": (
            fit["rmse_v"] > _POOR_FIT_V
        ),
        f"the curve asks for an overpotential of {1e3 * fit['wanted_offset_v']:+.0f} mV, which is "
        "not plausible at its current; check that the half-cell curves are this cell's": (
            fit["offset_excess_v"] > _MAX_OFFSET_EXCESS_V
        ),
        "the current is not low and constant, so an overpotential may look like a loss": (
            not checkup.is_slow
        ),
        "the log has a gap or the curve is doubtful; see the problems table": checkup.is_flawed,
    }
    return [doubt for doubt, applies in doubts.items() if applies]

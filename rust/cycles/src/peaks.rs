//! The peaks of a curve that are neither noise nor an artefact of its ends or holes.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use fastica_numerics::peaks::{Peak as Found, find_peaks};
use serde::{Deserialize, Serialize};

use crate::{Curve, ErrorModel};

/// A peak that rises by this fraction of the capacity lasts too long to be a passing error.
const MAX_ARTEFACT_CHARGE: f64 = 0.1;
/// A comb has this many teeth or more. Neighbours lie within so many times the sum of their
/// widths, and their areas within this ratio, which allows for a tooth that was too faint to count.
const MIN_TEETH: usize = 7;
const TEETH_APART: f64 = 3.0;
const TEETH_UNLIKE: f64 = 2.5;
/// More peaks than this are a comb however uneven; a layered sodium oxide shows about ten.
const MAX_PHASES: usize = 16;

/// What counts as a peak. `fastica.Peaks` has the same fields and defaults, and checks them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct PeakRule {
    /// A peak must rise above its base by this fraction of the curve's highest value...
    pub prominence: f64,
    /// ...or hold this fraction of the capacity above its base.
    pub charge: f64,
    /// It must also rise by this many standard errors.
    pub standard_errors: f64,
    /// Whether a plateau that the segment starts or ends on is a peak.
    pub ends: bool,
}

impl Default for PeakRule {
    fn default() -> Self {
        Self {
            // Changes of temperature alone give real cells bumps of about this size.
            prominence: 0.015,
            charge: 0.015,
            standard_errors: 4.0,
            ends: true,
        }
    }
}

/// A peak of dQ/dV.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Peak {
    /// Volts, finer than a bucket.
    pub voltage: f64,
    /// Ah/V.
    pub height: f64,
    /// Ah/V above the higher of the two valleys that part it from higher ground.
    pub prominence: f64,
    /// Volts, at half the prominence.
    pub width: f64,
    /// Ampere-hours between the valleys towards its neighbours, or the ends of the curve.
    pub area: f64,
}

impl Peak {
    /// The names of [`Peak::values`] in a table.
    pub const COLUMNS: [&str; 5] = ["voltage_v", "height", "prominence", "width_v", "area_ah"];

    /// The peak as a row of a table.
    pub fn values(self) -> [f64; 5] {
        [
            self.voltage,
            self.height,
            self.prominence,
            self.width,
            self.area,
        ]
    }
}

/// An error that the voltage may have, and that would show as a bump.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ArtefactBound {
    /// The voltages between which it may lie, lower first.
    pub span: [f64; 2],
    /// Volts.
    pub size: f64,
}

impl ArtefactBound {
    pub fn anywhere(size: f64) -> Self {
        Self {
            span: [f64::NEG_INFINITY, f64::INFINITY],
            size,
        }
    }

    /// A stall of the voltage by `size` raises a peak of that `width` by `size / width` of itself.
    fn explains(self, voltage: f64, width: f64, share_of_height: f64) -> bool {
        let near = self.span[0] - width <= voltage && voltage <= self.span[1] + width;
        near && share_of_height * width < self.size
    }
}

/// The peaks of `curve`, by ascending voltage. `holes` are voltage ranges without data.
pub(crate) fn peaks_of(curve: &Curve, holes: &[[f64; 2]]) -> Vec<Peak> {
    peaks_without_artefacts(curve, holes, &[], PeakRule::default())
}

/// As [`peaks_of`], without the peaks that one of the `artefacts` would explain.
pub(crate) fn peaks_without_artefacts(
    curve: &Curve,
    holes: &[[f64; 2]],
    artefacts: &[ArtefactBound],
    rule: PeakRule,
) -> Vec<Peak> {
    let Some(last) = curve
        .dqdv
        .len()
        .checked_sub(curve.partial_buckets + 1)
        .filter(|&last| last > curve.partial_buckets)
    else {
        return Vec::new();
    };
    let bucket = |voltage: f64| ((voltage - curve.start) / curve.step) as usize;
    let blind: Vec<RangeInclusive<usize>> = holes
        .iter()
        .map(|&[low, high]| {
            bucket(low).saturating_sub(curve.reach + 1).min(last)
                ..=(bucket(high) + curve.reach + 2).min(last)
        })
        .collect();
    let bridged = bridge(&curve.dqdv, &blind);
    let sound = &bridged[curve.partial_buckets..=last];
    let least = rule.prominence
        * sound
            .iter()
            .fold(0.0, |most, &value| if value > most { value } else { most });
    // The more buckets err independently, the further the worst of them strays.
    let correlated = (curve.reach.max(curve.partial_buckets) + 1) as f64;
    let errors = rule
        .standard_errors
        .max(2.0 * (sound.len() as f64 / correlated).ln().sqrt() + 1.0);
    let beats_noise = |peak: &Found| {
        // A peak that is much wider than the noise's own bumps is seen in many buckets at once,
        // and what noise adds to one of them it takes from its neighbours.
        let sightings = (peak.width / (1.25 * correlated)).max(1.0);
        let heights = [peak.height, peak.height - peak.prominence];
        let variance = |error: ErrorModel| {
            heights
                .map(|height| error.variance(height / (sightings * sightings)))
                .iter()
                .sum()
        };
        peak.prominence >= errors * curve.error.map_or(0.0, variance).sqrt()
    };
    let is_no_artefact = |peak: &Found| {
        let voltage = curve.voltage_at(peak.position + curve.partial_buckets as f64);
        let (width, share) = (peak.width * curve.step, peak.prominence / peak.height);
        let is_large =
            || peak.prominence * peak.width > MAX_ARTEFACT_CHARGE * sound.iter().sum::<f64>();
        !artefacts
            .iter()
            .any(|artefact| artefact.explains(voltage, width, share))
            || is_large()
    };
    let found = find_peaks(sound, least, |peak| {
        beats_noise(peak) && is_no_artefact(peak)
    });
    let describe = |(k, peak): (usize, &Found)| {
        let position = peak.position + curve.partial_buckets as f64;
        let [left, right] = peak.valleys.map(|valley| valley + curve.partial_buckets);
        // Neighbours share the bucket of the valley between them.
        let (from, before) = if k == 0 {
            (0, 0.0)
        } else {
            (left, curve.dqdv[left])
        };
        let (to, after) = if k + 1 == found.len() {
            (curve.dqdv.len() - 1, 0.0)
        } else {
            (right, curve.dqdv[right])
        };
        let area =
            (curve.dqdv[from..=to].iter().sum::<f64>() - 0.5 * (before + after)) * curve.step;
        let seen = !blind
            .iter()
            .any(|hole| hole.contains(&(position.round() as usize)));
        seen.then_some(Peak {
            voltage: curve.voltage_at(position),
            height: peak.height,
            prominence: peak.prominence,
            width: peak.width * curve.step,
            area,
        })
    };
    found.iter().enumerate().filter_map(describe).collect()
}

/// The first and last voltage of a comb: many peaks close together, with like charge under each.
///
/// A ripple of the voltage in time leaves such peaks, and a cell's own phases do not.
pub(crate) fn comb(peaks: &[Peak]) -> Option<[f64; 2]> {
    let alike = |a: &Peak, b: &Peak| {
        b.voltage - a.voltage < TEETH_APART * (a.width + b.width)
            && a.area.max(b.area) < TEETH_UNLIKE * a.area.min(b.area)
    };
    let teeth = peaks.chunk_by(alike).find(|run| run.len() >= MIN_TEETH);
    let teeth = teeth.or((peaks.len() > MAX_PHASES).then_some(peaks))?;
    Some([teeth[0].voltage, teeth[teeth.len() - 1].voltage])
}

/// `values` with a straight line across each blind range, whose rims would else pass for peaks.
fn bridge<'a>(values: &'a [f64], blind: &[RangeInclusive<usize>]) -> Cow<'a, [f64]> {
    let mut bridged = Cow::Borrowed(values);
    for hole in blind.iter().filter(|hole| hole.end() > hole.start()) {
        let span = &mut bridged.to_mut()[hole.clone()];
        let (first, slope) = (
            span[0],
            (span[span.len() - 1] - span[0]) / (span.len() - 1) as f64,
        );
        span.iter_mut()
            .zip(0..)
            .for_each(|(value, k)| *value = first + slope * f64::from(k));
    }
    bridged
}

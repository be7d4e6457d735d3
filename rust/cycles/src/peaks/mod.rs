//! The peaks of a curve that are neither noise nor an artefact of its ends or holes.

mod significance;

use std::borrow::Cow;
use std::ops::RangeInclusive;

use fastica_numerics::peaks::{Peak as Found, find_peaks};
use fastica_numerics::vector::{extent, sum};
use fastica_numerics::vectorised;
use serde::{Deserialize, Serialize};

use crate::{Curve, Trace};
use significance::NoiseTest;

/// A peak that rises by this fraction of the capacity lasts too long to be a passing error.
const MAX_ARTEFACT_CHARGE: f64 = 0.1;
/// A comb has this many teeth or more. Neighbours lie within so many times the sum of their
/// widths, and their areas within this ratio, which allows for a tooth that was too faint to count.
const MIN_TEETH: usize = 7;
const TEETH_APART: f64 = 3.0;
const TEETH_UNLIKE: f64 = 2.5;
/// More peaks than this are a comb however uneven; a layered sodium oxide shows about ten.
const MAX_PHASES: usize = 16;
/// An end is a plateau if it holds this fraction of the charge within this fraction of the range.
const MIN_PLATEAU_CHARGE: f64 = 0.1;
const MAX_PLATEAU_WIDTH: f64 = 0.03;
/// The flank of a peak that is cut off may hold as much, but fades slowly: at three times its width,
/// it still has an eighth of its height. So a plateau must fade faster, or hold a large fraction.
const FADE_WIDTHS: usize = 3;
const MAX_FADED: f64 = 0.05;
const LARGE_PLATEAU_CHARGE: f64 = 0.25;
/// Buckets within this many standard errors of a peak's top could be its true top...
const TOP_STANDARD_ERRORS: f64 = 4.0;
/// ...but not below this fraction of its prominence, where an asymmetric peak leans to one side.
const MAX_TOP_DEPTH: f64 = 0.25;
/// A change of the room's temperature moves the voltage by a few millivolts, and so can split a flat
/// plateau. Real plateaus lie further apart than this fraction of their voltage: 10 mV for LFP.
const SEPARATION: f64 = 0.003;
/// A curve that spans less than this fraction of its voltage is a short pulse. Its end is flat
/// because the overpotential settles, and is no plateau.
const MIN_RANGE_FOR_PLATEAU: f64 = 0.01;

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
    /// A peak is the highest point within this many volts; `None` for a small fraction of its voltage.
    pub separation: Option<f64>,
}

impl Default for PeakRule {
    fn default() -> Self {
        Self {
            // Changes of temperature alone give real cells bumps of about this size.
            prominence: 0.015,
            charge: 0.015,
            standard_errors: 4.0,
            ends: true,
            separation: None,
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

    /// Whether it could make `peak`, which is at `voltage` in buckets of `step` volts.
    ///
    /// A stall of the voltage by `size` raises a peak by `size / width` of its height.
    fn explains(self, voltage: f64, peak: &Found, step: f64) -> bool {
        let width = peak.width * step;
        let near = self.span[0] - width <= voltage && voltage <= self.span[1] + width;
        near && peak.prominence / peak.height * width < self.size
    }
}

/// The peaks of `curve`, by ascending voltage. It was made of `trace`, if that is at hand.
pub(crate) fn peaks_of(curve: &Curve, trace: Option<&Trace>) -> Vec<Peak> {
    peaks_without_artefacts(curve, trace, &[], PeakRule::default())
}

/// As [`peaks_of`], by this `rule` and without the peaks that one of the `artefacts` would explain.
pub(crate) fn peaks_without_artefacts(
    curve: &Curve,
    trace: Option<&Trace>,
    artefacts: &[ArtefactBound],
    rule: PeakRule,
) -> Vec<Peak> {
    let (len, partial) = (curve.dqdv.len(), curve.partial_buckets);
    if len <= 2 * partial + 1 {
        return Vec::new();
    }
    let bucket = |voltage: f64| ((voltage - curve.start) / curve.step) as usize;
    let last = len - partial - 1;
    let blind: Vec<RangeInclusive<usize>> = trace
        .map_or(&[][..], |trace| trace.holes)
        .iter()
        .map(|&[low, high]| {
            bucket(low).saturating_sub(curve.reach + 1).min(last)
                ..=(bucket(high) + curve.reach + 2).min(last)
        })
        .collect();
    let bridged = bridge(&curve.dqdv, &blind);
    let total = vectorised!(sum(&bridged));
    let (values, first) = searched_values(&bridged, curve, total, rule);
    let highest = vectorised!(extent(&values))[1];
    let min_prominence = rule.prominence * highest;
    let min_charge = rule.charge * total;
    let is_large_enough = |peak: &Found| {
        peak.prominence >= min_prominence || peak.prominence * peak.width >= min_charge
    };
    let stands_apart = |peak: &Found| {
        let voltage = curve.voltage_at(peak.position + first);
        let reach = rule.separation.unwrap_or(SEPARATION * voltage.abs()) / curve.step;
        let near = values.iter().take((peak.position + reach + 1.0) as usize);
        near.skip((peak.position - reach).ceil() as usize)
            .all(|&value| value <= peak.height)
    };
    let is_no_artefact = |peak: &Found| {
        let voltage = curve.voltage_at(peak.position + first);
        let explains = |artefact: &ArtefactBound| artefact.explains(voltage, peak, curve.step);
        peak.prominence * peak.width > MAX_ARTEFACT_CHARGE * total
            || !artefacts.iter().any(explains)
    };
    let noise_test = NoiseTest {
        curve,
        trace,
        values: &values,
        start: curve.voltage_at(first),
        highest,
        total,
        standard_errors: rule.standard_errors,
    };
    let found = find_peaks(
        &values,
        min_prominence.min(min_charge / len as f64),
        |peak| {
            is_large_enough(peak)
                && stands_apart(peak)
                && noise_test.passes(peak)
                && is_no_artefact(peak)
        },
    );
    let describe = |(k, peak): (usize, &Found)| {
        let position = (steady_position(peak, &values, curve) + first).clamp(0.0, (len - 1) as f64);
        let [left, right] = peak.valleys.map(|valley| (valley as f64 + first) as usize);
        // Neighbours share the bucket of the valley between them.
        let (from, before) = if k == 0 {
            (0, 0.0)
        } else {
            (left, curve.dqdv[left])
        };
        let (to, after) = if k + 1 == found.len() {
            (len - 1, 0.0)
        } else {
            (right, curve.dqdv[right])
        };
        let area = (sum(&curve.dqdv[from..=to]) - 0.5 * (before + after)) * curve.step;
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

/// The part of `dqdv` to look for peaks in, and the bucket that it starts at.
///
/// Partly filled buckets are left out. But an end on a plateau stays and gets a zero beyond it, so
/// that the plateau is a local maximum.
fn searched_values<'a>(
    dqdv: &'a [f64],
    curve: &Curve,
    total: f64,
    rule: PeakRule,
) -> (Cow<'a, [f64]>, f64) {
    let range = curve.step * dqdv.len() as f64;
    let ends = rule.ends && range > MIN_RANGE_FOR_PLATEAU * curve.start.abs();
    let low = ends && is_plateau(dqdv.iter().copied(), curve, total);
    let high = ends && is_plateau(dqdv.iter().rev().copied(), curve, total);
    let [skipped_low, skipped_high] =
        [low, high].map(|plateau| if plateau { 0 } else { curve.partial_buckets });
    let inner = &dqdv[skipped_low..dqdv.len() - skipped_high];
    if !(low || high) {
        return (Cow::Borrowed(inner), skipped_low as f64);
    }
    let zeros = |plateau: bool| &[0.0][..usize::from(plateau)];
    let values = [zeros(low), inner, zeros(high)].concat();
    (Cow::Owned(values), skipped_low as f64 - f64::from(low))
}

/// Whether the curve, read `inwards` from one end, starts on a plateau and not on the flank of a peak.
fn is_plateau(inwards: impl Iterator<Item = f64> + Clone, curve: &Curve, total: f64) -> bool {
    let full = inwards.clone().skip(curve.partial_buckets);
    let top = inwards
        .clone()
        .take(curve.partial_buckets + 2)
        .fold(0.0, f64::max);
    let blur = 2 + curve.reach / 2;
    let widest = ((MAX_PLATEAU_WIDTH * curve.dqdv.len() as f64) as usize).max(blur);
    let Some(width) = full
        .clone()
        .take(widest + 1)
        .position(|value| value < 0.5 * top)
    else {
        return false;
    };
    let charge = inwards.take(curve.partial_buckets + width).sum::<f64>() / total;
    let faded = full.clone().nth(FADE_WIDTHS * width).unwrap_or(0.0);
    charge >= LARGE_PLATEAU_CHARGE || (charge >= MIN_PLATEAU_CHARGE && faded <= MAX_FADED * top)
}

/// The position of `peak` in `values`. Where noise decides which bucket is the highest, as on a broad
/// peak under a narrow filter, it is the centre of all that could be.
fn steady_position(peak: &Found, values: &[f64], curve: &Curve) -> f64 {
    let Some(error) = curve
        .error
        .filter(|_| peak.width > (2 * curve.reach.max(2)) as f64)
    else {
        return peak.position;
    };
    let depth = TOP_STANDARD_ERRORS * error.variance(peak.height).sqrt();
    let level = peak.height - depth.min(MAX_TOP_DEPTH * peak.prominence);
    let from = peak.valleys[0].max((peak.position - 0.5 * peak.width) as usize);
    let to = peak.valleys[1].min((peak.position + 0.5 * peak.width) as usize);
    let (mut count, mut weight, mut moment) = (0, 0.0, 0.0);
    for k in (from..=to).filter(|&k| values[k] > level) {
        count += 1;
        weight += values[k] - level;
        moment += (values[k] - level) * k as f64;
    }
    if count > curve.reach.max(2) {
        moment / weight
    } else {
        peak.position
    }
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

//! The peaks of dV/dQ, which are the valleys of dQ/dV.
//!
//! They are searched on the voltage buckets, because there the steep parts of the curve are
//! resolved best and the noise is known.

use fastica_numerics::peaks::{Peak as Maximum, find_peaks};

use super::{Integral, StoredCurve};
use crate::track::Tracker;
use crate::{ErrorModel, Peak};

/// dV/dQ rises without limit at both ends, where few samples make it noisy. No peak is searched in
/// this fraction of the charge at each end.
const END_FRACTION: f64 = 0.02;
/// The valley between two peaks of dQ/dV is as real as they are. Any other valley must have this
/// prominence, as a fraction of its height in dV/dQ...
const MIN_RELATIVE_PROMINENCE: f64 = 0.05;
/// ...and this depth in dQ/dV, in standard errors...
const MIN_STANDARD_ERRORS: f64 = 4.2;
/// ...and this width, as a fraction of the charge. Narrower ones are ripples on the steep ends.
const MIN_RELATIVE_WIDTH: f64 = 0.015;
/// A bucket below this fraction of the mean dQ/dV holds no data: the log has a gap there.
const EMPTY_BUCKET: f64 = 1e-3;

/// A peak of dV/dQ.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct DvPeak {
    /// Ampere-hours that had passed since the start of the curve.
    pub capacity: f64,
    /// The cell's voltage there.
    pub voltage: f64,
    /// V/Ah.
    pub height: f64,
    /// V/Ah above the higher of the two valleys that separate it from higher values.
    pub prominence: f64,
    /// Ampere-hours, at half the prominence.
    pub width: f64,
}

/// The peaks of dV/dQ by ascending voltage. `ic_peaks` are the ascending voltages of the peaks of
/// dQ/dV.
pub fn dv_peaks(curve: StoredCurve, error: Option<ErrorModel>, ic_peaks: &[f64]) -> Vec<DvPeak> {
    let integral = Integral::of(curve);
    let total = integral.total();
    let bucket_at = |fraction: f64| integral.at_edges.partition_point(|&q| q < fraction * total);
    let first = bucket_at(END_FRACTION).saturating_sub(1);
    let stop = bucket_at(1.0 - END_FRACTION).clamp(first, curve.dqdv.len());
    let empty = EMPTY_BUCKET * total / (curve.step * curve.dqdv.len() as f64);
    let dvdq = Vec::from_iter(curve.dqdv[first..stop].iter().map(|y| y.max(empty).recip()));

    let describe = |maximum: &Maximum| {
        let position = first as f64 + maximum.position;
        let [left, right] = [-0.5, 0.5].map(|side| integral.below(position + side * maximum.width));
        DvPeak {
            capacity: integral.passed(position),
            voltage: curve.start + position * curve.step,
            height: maximum.height,
            prominence: maximum.prominence,
            width: right - left,
        }
    };
    let maxima = Vec::from_iter(find_peaks(&dvdq, 0.0, |_| true).iter().map(describe));

    let ic_peaks_below = |peak: &DvPeak| ic_peaks.partition_point(|&v| v < peak.voltage);
    let mut peaks = Vec::new();
    for group in maxima.chunk_by(|a, b| ic_peaks_below(a) == ic_peaks_below(b)) {
        let is_between_ic_peaks = (1..ic_peaks.len()).contains(&ic_peaks_below(&group[0]));
        let highest = group.iter().max_by(|a, b| a.height.total_cmp(&b.height));
        peaks.extend(group.iter().filter(|&peak| {
            let is_gap = peak.height >= empty.recip();
            let is_main = is_between_ic_peaks && Some(peak) == highest;
            !is_gap && (is_main || is_significant(peak, total, error))
        }));
    }
    peaks
}

fn is_significant(peak: &DvPeak, total: f64, error: Option<ErrorModel>) -> bool {
    let (valley, rim) = (peak.height.recip(), (peak.height - peak.prominence).recip());
    let variance = error.map_or(0.0, |error| error.variance(valley) + error.variance(rim));
    peak.prominence >= MIN_RELATIVE_PROMINENCE * peak.height
        && peak.width >= MIN_RELATIVE_WIDTH * total
        && rim - valley >= MIN_STANDARD_ERRORS * variance.sqrt()
}

/// Numbers the dV/dQ peaks of one cell so that the same peak keeps its number.
///
/// A peak is followed by its voltage, which changes much less over a life than its capacity.
#[derive(Debug, Default)]
pub struct DvTracker(Tracker);

impl DvTracker {
    /// The track of each of the `peaks` of the cell's next `curve`.
    pub fn assign(&mut self, curve: StoredCurve, peaks: &[DvPeak]) -> Vec<u32> {
        let as_ic_peak = |peak: &DvPeak| Peak {
            voltage: peak.voltage,
            height: peak.height,
            prominence: peak.prominence,
            width: peak.width * peak.height,
            area: peak.width,
        };
        let peaks = Vec::from_iter(peaks.iter().map(as_ic_peak));
        let range = curve.step * curve.dqdv.len() as f64;
        self.0.assign(curve.direction, &peaks, range)
    }
}

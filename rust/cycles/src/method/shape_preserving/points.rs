//! The points to fit: means of the samples at the target current (Algorithms 1 and 2).
//!
//! The paper moves each to the time Q/I* (Eq. 3). The fraction of the charge is that time, scaled so
//! that the reference may have any capacity. Means of blocks stand in for its moving average,
//! whose neighbouring values only repeat each other.

use std::ops::Range;

use fastica_numerics::signal::{median, white_noise};

use crate::current_correction::{Corrected, Correction, CorrectionKind, Margin};
use crate::method::rounded;
use crate::segment::{SECONDS_PER_HOUR, STEADY};
use crate::{Error, Result, Trace};

/// More points than this add time but no detail.
const MAX_POINTS: usize = 500;
const MIN_POINTS: usize = 30;
/// A peak could hide in a stretch without points of over this fraction of the charge.
const MAX_GAP: f64 = 0.12;
/// No fit follows the voltage better than this fraction of its rise from one point to the next.
const ERROR_OF_RISE: f64 = 0.1;
/// A fit is doubtful if it misses by more than the noise and this fraction of the voltage's spread.
const MAX_MISFIT: f64 = 0.01;
/// The noise may explain a misfit of this many standard errors.
const MAX_MISFIT_IN_NOISE: f64 = 2.0;
/// A sample is at the target current if it is within this many standard deviations of its noise.
const CURRENT_NOISE_BAND: f64 = 3.0;
/// With fewer samples at the target current, the user has probably given a wrong one.
const MIN_SAMPLES_AT_TARGET: usize = 10;
/// The lowest noise that is assumed, as a fraction of the voltage range. It keeps weights finite.
const MIN_NOISE: f64 = 1e-5;
/// A hole of this many standard deviations of the noise is too narrow to change the shape.
const MAX_HOLE_IN_NOISE: f64 = 6.0;

pub struct Points {
    /// The fraction of the charge that has passed, ascending.
    pub fraction: Vec<f64>,
    /// Volts, negated for a discharge.
    pub voltage: Vec<f64>,
    /// The reciprocal of each voltage's standard error.
    pub weight: Vec<f64>,
    /// The standard error of a usual point from white noise alone, in volts.
    pub noise: f64,
    /// What the correction of the voltage leaves open.
    pub margin: Margin,
}

impl Points {
    /// The points of `trace` at the current `target`, or else at its working current.
    ///
    /// If `correct`, samples at other currents are corrected and used too, where that can be done.
    pub fn choose(trace: &Trace, target: Option<f64>, correct: bool) -> Result<(Self, Correction)> {
        let len = trace.voltage.len();
        if len < MIN_POINTS {
            return Err(Error::Untrustworthy(format!(
                "{len} samples are too few to fit a shape; it needs {MIN_POINTS}, so pass a longer charge"
            )));
        }
        let size = len.div_ceil(MAX_POINTS);
        let blocks = (0..len)
            .step_by(size)
            .map(|first| first..len.min(first + size));
        let target = target.unwrap_or(trace.working_current);
        let band = (STEADY * target).max(CURRENT_NOISE_BAND * white_noise(trace.current, 32, 0.0));
        let at_target = |current: f64| (current.abs() - target).abs() <= band;
        if !trace.current.is_empty()
            && trace.current.iter().filter(|&&i| at_target(i)).count() < MIN_SAMPLES_AT_TARGET
        {
            return Err(Error::Untrustworthy(format!(
                "there are no points at the target current of {target} A; most charge flows at {} A, so set current to that value or leave it unset",
                rounded(trace.working_current, 3)
            )));
        }
        let corrected =
            (trace.current_varies && correct).then(|| Corrected::new(trace, Some(target)));
        let (points, correction) = match corrected {
            _ if !trace.current_varies => (
                Self::means(trace, trace.voltage, |_| 1.0, blocks),
                Correction::without(trace),
            ),
            Some(Ok(corrected)) => {
                let weight = |i: usize| corrected.weights[i];
                let points = Self::means(trace, &corrected.voltage, weight, blocks);
                (
                    Self {
                        margin: corrected.margin,
                        ..points
                    },
                    corrected.correction,
                )
            }
            _ => {
                let chosen = blocks.filter(|block| at_target(mean_current(trace, block)));
                let points = Self::means(trace, trace.voltage, |_| 1.0, chosen);
                (
                    points,
                    Correction::unmeasured(CorrectionKind::Selection, target),
                )
            }
        };
        points.check_cover(trace)?;
        Ok((points, correction))
    }

    fn means(
        trace: &Trace,
        voltage: &[f64],
        weight: impl Fn(usize) -> f64,
        blocks: impl Iterator<Item = Range<usize>>,
    ) -> Self {
        let sums = |block: Range<usize>| {
            block.fold([0.0; 3], |[count, charge, volts], i| {
                let weight = weight(i);
                [
                    count + weight,
                    charge + weight * trace.charge[i],
                    volts + weight * voltage[i],
                ]
            })
        };
        let sums: Vec<[f64; 3]> = blocks.map(sums).filter(|sums| sums[0] > 0.0).collect();
        let fraction = sums
            .iter()
            .map(|[count, charge, _]| charge / count / trace.capacity())
            .collect();
        let sign = trace.direction.sign();
        let voltage: Vec<f64> = sums
            .iter()
            .map(|[count, _, volts]| sign * volts / count)
            .collect();
        let white = white_noise(trace.voltage, 512, trace.resolution())
            .max(MIN_NOISE * trace.extent.range());
        let weight = |k: usize| {
            let (before, after) = (k.saturating_sub(2), (k + 2).min(sums.len() - 1));
            let rise = (voltage[after] - voltage[before]) / (after - before).max(1) as f64;
            (white * white / sums[k][0] + (ERROR_OF_RISE * rise).powi(2))
                .sqrt()
                .recip()
        };
        Self {
            weight: (0..sums.len()).map(weight).collect(),
            noise: white / sums.first().map_or(1.0, |first| first[0].sqrt()),
            fraction,
            voltage,
            margin: Margin::default(),
        }
    }

    fn check_cover(&self, trace: &Trace) -> Result<()> {
        if !trace.holes.is_empty() {
            let [low, high] = trace.holes[0].map(|volts| rounded(volts, 4));
            let widest = trace
                .holes
                .iter()
                .map(|[low, high]| high - low)
                .fold(0.0, f64::max);
            if widest > (MAX_HOLE_IN_NOISE * trace.noise).max(MAX_MISFIT * self.spread()) {
                return Err(Error::Untrustworthy(format!(
                    "the log has gaps, the first from {low} to {high} V, so its shape cannot be fitted; use LEAN"
                )));
            }
        }
        let edges = [&[0.0], &self.fraction[..], &[1.0]].concat();
        let gap = edges
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .fold(0.0, f64::max);
        if gap > MAX_GAP || self.fraction.len() < MIN_POINTS {
            return Err(Error::Untrustworthy(format!(
                "only {} points are at the target current, and {:.0} % of the charge has none; give another current, or use LEAN",
                self.fraction.len(),
                100.0 * gap
            )));
        }
        Ok(())
    }

    /// The rise of the voltage over the middle four fifths of the points, where the peaks are.
    pub fn spread(&self) -> f64 {
        let tenth = self.voltage.len() / 10;
        self.voltage.get(tenth).map_or(0.0, |low| {
            (self.voltage[self.voltage.len() - 1 - tenth] - low).abs()
        })
    }

    /// The robust root mean square of the points' distances from a fit, in volts.
    pub fn misfit(&self, fitted: &[f64]) -> f64 {
        let distances = self.voltage.iter().zip(fitted).map(|(a, b)| (a - b).abs());
        1.4826 * median(&mut distances.collect::<Vec<_>>())
    }

    pub fn caveat(&self, misfit: f64) -> Option<(&'static str, String)> {
        (misfit > MAX_MISFIT_IN_NOISE * self.noise + MAX_MISFIT * self.spread()).then(|| {
            let message = format!(
                "the fit misses the voltage by {} V, which is more than its noise; pass time and current if the current varies, and check the reference",
                rounded(misfit, 2)
            );
            ("poor_fit", message)
        })
    }
}

/// The mean current from the sample before the block to its end, so with any pause in it.
fn mean_current(trace: &Trace, block: &Range<usize>) -> f64 {
    let (first, last) = (block.start.saturating_sub(1), (block.end - 1).max(1));
    SECONDS_PER_HOUR * (trace.charge[last] - trace.charge[first])
        / (trace.time[last] - trace.time[first])
}

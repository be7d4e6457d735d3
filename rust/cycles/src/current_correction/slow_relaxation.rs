//! The part of the response to a step that takes many minutes, as diffusion does.
//!
//! It is too slow to be told from the open-circuit voltage within one window, yet on a plateau a
//! few millivolts of it change a peak's height by half. So it is fitted to the whole trace. The
//! open-circuit voltage is only assumed to be smooth: its fourth differences are random, with a
//! variance that is estimated along the trace. That is tiny on a plateau and large on a knee, so
//! the steps on plateaus decide.

use std::array::from_fn;

use fastica_numerics::symmetric_band::{Band, Factored};

use super::gram::Gram;
use super::profile::CurrentProfile;
use crate::Trace;

/// The time constant of the slow pair. It also stands in for one that is twice as slow or as fast.
pub const SLOW_SECONDS: f64 = 300.0;
/// The pairs that are fitted. The faster ones only keep their response from counting as slow.
const LAG_SECONDS: [f64; 4] = [6.25, 20.0, 65.0, SLOW_SECONDS];
/// The columns: the current, its lags, what is left of the response to switching on, the voltage.
const SLOW: usize = LAG_SECONDS.len();
const SWITCHING_ON: usize = SLOW + 1;
const VOLTAGE: usize = SLOW + 2;
const COLUMNS: usize = SLOW + 3;
/// The fast response to switching on is over after this time; the fit starts there.
const SKIPPED_SECONDS: f64 = 150.0;

/// Samples are averaged in about this many blocks of equal charge...
const BLOCKS: f64 = 60.0;
/// ...which are also cut this long after each change of the current, to resolve the fast pairs.
const CUT_SECONDS: [f64; 6] = [3.0, 8.0, 19.0, 40.0, 80.0, 160.0];
/// Blocks closer than this fraction of a usual one would make the differences lose their digits.
const MIN_BLOCK_DISTANCE: f64 = 0.01;
/// Fewer blocks cannot show how smooth the voltage is.
const MIN_BLOCKS: usize = 24;
/// The order of the differences.
const ORDER: usize = 4;
/// The variance of the differences is averaged over this many blocks on each side.
const VARIANCE_REACH: f64 = 5.0;
/// The rounds that estimate this variance, and its start as a fraction of the voltage's range.
const ROUNDS: usize = 10;
const FIRST_ROUGHNESS: f64 = 1.5e-4;
/// However many samples a block has, its mean is uncertain by these fractions of the voltage's
/// range, and of a resolution that no noise averages out.
const MIN_ERROR_OF_RANGE: f64 = 3e-5;
const MIN_ERROR_OF_RESOLUTION: f64 = 0.15;
/// A pair has at most about this share of the resistance.
const MAX_SHARE: f64 = 0.5;
/// A slow pair is taken off only if the trace makes it this many times as likely as none. A bend
/// of the voltage can mimic one, and a false one shifts the whole curve.
const MIN_ODDS: f64 = 6.0;
/// The standard error is this much too low, as the variances were fitted to the same samples.
const ERROR_FACTOR: f64 = 1.3;

/// The slow pair.
#[derive(Debug, Clone, Copy, Default)]
pub struct SlowRelaxation {
    /// In ohms; zero unless the trace clearly shows a slow pair.
    pub resistance: f64,
    /// How far the true resistance may be from that, as a root mean square.
    pub error: f64,
}

/// The mean of some samples, or a difference of such means.
#[derive(Clone, Copy)]
struct Block {
    /// The charge that has passed, in usual blocks.
    position: f64,
    values: [f64; COLUMNS],
    /// The variance of the voltage.
    variance: f64,
}

impl SlowRelaxation {
    /// `None` if the trace is too short to show it.
    pub fn fit(trace: &Trace, profile: &CurrentProfile, weights: &[f64]) -> Option<Self> {
        let blocks =
            Some(blocks(trace, profile, weights)).filter(|blocks| blocks.len() >= MIN_BLOCKS)?;
        let differences = Differences::of(&blocks);
        let mut roughness =
            vec![(FIRST_ROUGHNESS * trace.extent.range()).powi(2); differences.values.len()];
        let (mut gram, mut factors) = (Gram::EMPTY, [0.0; COLUMNS]);
        for _ in 0..ROUNDS {
            let covariance = differences.covariance(&roughness);
            let mut independent = differences.values.clone();
            covariance.decorrelate(&mut independent);
            gram = Gram::EMPTY;
            for (i, &row) in independent.iter().enumerate() {
                gram.observe(row, covariance.variance(i).recip());
            }
            let largest = MAX_SHARE * factors[..=SLOW].iter().sum::<f64>();
            for k in (0..=SWITCHING_ON).filter(|_| largest > 0.0) {
                gram.observe(from_fn(|j| f64::from(j == k)), largest.powi(-2));
            }
            factors = gram.solve_not_negative(SLOW + 1);
            let residual = |row: &[f64; COLUMNS]| (0..COLUMNS).map(|k| row[k] * factors[k]).sum();
            let residuals = independent.iter().map(residual).collect();
            roughness = differences.roughness(&roughness, &covariance, residuals);
        }
        // The next faster pair is the one that can pass for the slow one, so it is never ruled out.
        let used = from_fn(|k| k + 1 >= SLOW || factors[k] > 0.0);
        let error = ERROR_FACTOR * gram.variance(used, from_fn(|k| k == SLOW)).sqrt();
        let largest = MAX_SHARE * factors[..=SLOW].iter().sum::<f64>();
        Some(Self::weighed(gram.solve(used)[SLOW], error, largest))
            .filter(|slow| slow.error.is_finite())
    }

    /// Weighs an `estimate` with its standard `error` against the chance that there is no slow pair.
    fn weighed(estimate: f64, error: f64, largest: f64) -> Self {
        const SIZES: usize = 32;
        let misfit = |size: f64| 0.5 * ((size - estimate) / error).powi(2);
        let likelihood = |size: f64| (misfit(estimate.clamp(0.0, largest)) - misfit(size)).exp();
        let sizes: [f64; SIZES] = from_fn(|k| (k as f64 + 0.5) / SIZES as f64 * largest);
        let mean = |of: &dyn Fn(f64) -> f64| {
            let terms = sizes.iter().map(|&size| of(size) * likelihood(size));
            terms.sum::<f64>() / SIZES as f64
        };
        let (none, some) = (MIN_ODDS * likelihood(0.0), mean(&|_| 1.0));
        let resistance = if some > none {
            mean(&|size| size) / some
        } else {
            0.0
        };
        let squares = none * resistance.powi(2) + mean(&|size| (size - resistance).powi(2));
        Self {
            resistance,
            error: (squares / (none + some)).sqrt(),
        }
    }
}

/// The means of the columns, in blocks.
fn blocks(trace: &Trace, profile: &CurrentProfile, weights: &[f64]) -> Vec<Block> {
    let (time, start, sign) = (trace.time, trace.time[0], trace.direction.sign());
    let position = |i: usize| BLOCKS * trace.charge[i] / trace.capacity();
    let block_of = |i: usize| {
        let stage = profile.changes.partition_point(|&change| change < i);
        let since = |stage: usize| time[i] - time[profile.changes[stage]];
        let cut = (stage.checked_sub(1)).map(|k| CUT_SECONDS.partition_point(|&s| s < since(k)));
        (position(i) as usize, stage, cut)
    };
    let resolution = trace.resolution();
    let of_sample = trace.noise.powi(2).max(resolution.powi(2) / 12.0);
    let stairs = MIN_ERROR_OF_RESOLUTION * resolution * f64::from(super::shows_stairs(trace));
    let floor = (MIN_ERROR_OF_RANGE * trace.extent.range()).max(stairs);

    let lags: Vec<_> = profile.lags(trace, LAG_SECONDS).collect();
    let used: Vec<_> = (0..time.len())
        .filter(|&i| weights[i] > 0.0 && time[i] - start >= SKIPPED_SECONDS)
        .map(|i| (i, block_of(i)))
        .collect();
    let mut blocks: Vec<Block> = Vec::new();
    for samples in used.chunk_by(|a, b| a.1 == b.1) {
        let count = samples.len() as f64;
        let mean = |of: &dyn Fn(usize) -> f64| samples.iter().map(|s| of(s.0)).sum::<f64>() / count;
        let column = |k: usize| match k {
            0 => mean(&|i| profile.current[i]),
            SWITCHING_ON => {
                mean(&|i| profile.current[0] * ((start - time[i]) / SLOW_SECONDS).exp())
            }
            VOLTAGE => mean(&|i| sign * (trace.voltage[i] - trace.voltage[0])),
            lag => mean(&|i| lags[i][lag - 1]),
        };
        let position = mean(&position);
        if (blocks.last()).is_none_or(|last| position > last.position + MIN_BLOCK_DISTANCE) {
            blocks.push(Block {
                position,
                values: from_fn(column),
                variance: of_sample / count + floor * floor,
            });
        }
    }
    blocks
}

/// The divided differences of the blocks, which remove any cubic in the charge.
struct Differences {
    positions: Vec<f64>,
    values: Vec<[f64; COLUMNS]>,
    /// The covariance that the noise of the voltage gives them.
    noise: Vec<[f64; ORDER + 1]>,
}

impl Differences {
    fn of(blocks: &[Block]) -> Self {
        let coefficients = |near: &[Block]| -> [f64; ORDER + 1] {
            let spacing = (near[ORDER].position - near[0].position) / ORDER as f64;
            let scale = spacing.sqrt() * (1..=ORDER).product::<usize>() as f64;
            from_fn(|k| {
                let others = (0..=ORDER).filter(|&j| j != k);
                scale / (others.map(|j| near[k].position - near[j].position)).product::<f64>()
            })
        };
        let groups = || blocks.windows(ORDER + 1);
        let all: Vec<_> = groups().map(coefficients).collect();
        let combine = |(near, by): (&[Block], &[f64; ORDER + 1])| {
            from_fn(|column| (0..=ORDER).map(|k| by[k] * near[k].values[column]).sum())
        };
        let covariance = |i: usize, back: usize| {
            let shared = (0..=ORDER - back).filter(|_| i < all.len());
            (shared.map(|k| all[i][k] * all[i - back][k + back] * blocks[i + k].variance)).sum()
        };
        Self {
            positions: groups()
                .map(|near| near[0].position.midpoint(near[ORDER].position))
                .collect(),
            values: groups().zip(&all).map(combine).collect(),
            noise: (0..all.len())
                .map(|i| from_fn(|ahead| covariance(i + ahead, ahead)))
                .collect(),
        }
    }

    /// Their covariance, if the open-circuit voltage adds the variances `roughness`.
    fn covariance(&self, roughness: &[f64]) -> Factored<{ ORDER + 1 }> {
        let mut rows = self.noise.clone();
        (rows.iter_mut().zip(roughness)).for_each(|(row, variance)| row[0] += variance);
        Band(rows).factored()
    }

    /// Scales each variance by how far the residuals near it exceed what it predicts (MacKay's
    /// update of the marginal likelihood). `residuals` are decorrelated.
    fn roughness(
        &self,
        roughness: &[f64],
        covariance: &Factored<{ ORDER + 1 }>,
        mut residuals: Vec<f64>,
    ) -> Vec<f64> {
        covariance.solve_decorrelated(&mut residuals);
        let predicted = covariance.inverse_diagonal();
        let rescale = |(&here, variance): (&f64, &f64)| {
            let up_to = |limit: f64| self.positions.partition_point(|&at| at < limit);
            let (mut seen, mut expected) = (0.0, 0.0);
            for j in up_to(here - VARIANCE_REACH)..up_to(here + VARIANCE_REACH) {
                let weight = roughness[j] * (VARIANCE_REACH - (self.positions[j] - here).abs());
                seen += weight * residuals[j].powi(2);
                expected += weight * predicted[j];
            }
            (variance * seen / expected).max(f64::MIN_POSITIVE.sqrt())
        };
        self.positions.iter().zip(roughness).map(rescale).collect()
    }
}

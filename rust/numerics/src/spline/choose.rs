//! The automatic choice of the smoothing.
//!
//! Generalised cross-validation fails on measured curves in three ways, and each has a remedy here.
//!
//! - Neighbouring errors are alike, so a fit that follows them predicts a left-out sample well.
//!   Here a whole block of samples is left out, and its neighbours too.
//! - A few steep stretches own the sum of squares, and get the smoothing that suits only them.
//!   Here regions are scored apart and their logarithms added, so each has an equal vote.
//! - One stair of a rounded signal can outlast any block. The longest stairs set a floor.

use super::INTERPOLATING;
use super::information::{LANES, LaneInformation};
use super::samples::{Samples, Scaled};
use crate::interrupt::poll;
use crate::vectorised;

/// The numbers of blocks to try. The finer are for signals that the coarser cannot predict.
const BLOCK_COUNTS: [usize; 3] = [127, 1023, 8191];
/// With fewer blocks than this, the signal changes too much over one to leave out three.
const BLOCKS_FOR_A_GUARD: usize = 64;
const BLOCKS_PER_REGION: usize = 8;
/// The fraction of a straight line's error under which a signal counts as predicted.
const PREDICTED: f64 = 0.1;
/// The narrowest kernel, in blocks. A narrower one would see what the blocks' means hide.
const NARROWEST: f64 = 0.3;
/// Cross-validation judges values, and slopes are best at a wider kernel.
const WIDENING_FOR_SLOPES: f64 = 1.1;
/// The narrowest kernel, in stairs. It leaves 7 % of their ripple.
const STAIR_FLOOR: f64 = 0.3;
/// Samples probed for stairs. Any that fit between two probes are averaged away by the blocks.
const STAIR_PROBES: usize = 1023;
/// Finer blocks are used only if they cut the error to this fraction, as they also see more noise.
const FINER_BLOCKS_GAIN: f64 = 0.5;

/// The bandwidth for these samples, as a fraction of their span.
pub(super) fn bandwidth(samples: &Samples) -> f64 {
    let mut best = cross_validate(&block_means(samples, BLOCK_COUNTS[0]));
    for (&coarser, &finer) in BLOCK_COUNTS.iter().zip(&BLOCK_COUNTS[1..]) {
        if best.error < PREDICTED || samples.x.len() <= coarser {
            break;
        }
        let choice = cross_validate(&block_means(samples, finer));
        if choice.error < FINER_BLOCKS_GAIN * best.error {
            best = choice;
        }
    }
    (WIDENING_FOR_SLOPES * best.bandwidth).max(STAIR_FLOOR * stair_length(samples))
}

struct Choice {
    bandwidth: f64,
    /// The typical error of prediction, over that of a straight line.
    error: f64,
}

/// Where part `i` begins, of `parts` equal ones. An odd number of parts splits a curve and its
/// mirror image alike, so that the choice does not depend on the direction of `x`.
fn cut(i: usize, parts: usize, length: usize) -> usize {
    (i * length + parts / 2) / parts
}

/// The samples averaged into at most `count` blocks of equally many.
fn block_means(samples: &Samples, count: usize) -> Vec<Scaled> {
    let length = samples.x.len();
    let count = count.min(length);
    let scaled = samples.scaled();
    let mut blocks = Vec::with_capacity(count);
    // Positions count from the mean of the block before.
    let mut position = 0.0;
    for block in 0..count {
        poll(length / count);
        let (mut x, mut y, mut weight) = (0.0, 0.0, f64::MIN_POSITIVE);
        for i in cut(block, count, length)..cut(block + 1, count, length) {
            let sample = scaled(i);
            position += sample.gap;
            x += sample.weight * position;
            y += sample.weight * sample.y;
            weight += sample.weight;
        }
        let (gap, y) = (x / weight, y / weight);
        position -= gap;
        blocks.push(Scaled { gap, y, weight });
    }
    blocks
}

fn cross_validate(blocks: &[Scaled]) -> Choice {
    let mut gaps: Vec<f64> = blocks[1..].iter().map(|block| block.gap).collect();
    let middle = gaps.len() / 2;
    let median_gap = *gaps.select_nth_unstable_by(middle, f64::total_cmp).1;
    let narrowest = (NARROWEST * median_gap).max(INTERPOLATING.powf(-0.25));
    // Candidates rise in equal ratios to the whole span, where the spline is all but a line.
    let candidate = |lane: f64| narrowest.powf(1.0 - lane / (LANES - 1) as f64);
    let flexibilities = std::array::from_fn(|lane| candidate(lane as f64).powi(-4));
    let errors = vectorised!(held_out_errors(blocks, &flexibilities));
    let scores = log_scores(&errors);

    // A tie goes to the smoother candidate.
    let mut best = LANES - 1;
    for lane in (0..LANES).rev() {
        if scores[lane] < scores[best] - 1e-9 {
            best = lane;
        }
    }
    let vertex = match scores.get(best.wrapping_sub(1)..best + 2) {
        Some(&[left, low, right]) => {
            (0.5 * (left - right) / (left - 2.0 * low + right)).clamp(-0.5, 0.5)
        }
        _ => 0.0,
    };
    Choice {
        bandwidth: candidate(best as f64 + vertex),
        error: (scores[best] - scores[LANES - 1]).exp().sqrt(),
    }
}

/// Each inner block's weighted squared error, for each candidate fitted without it and its guards.
#[inline(always)]
fn held_out_errors(blocks: &[Scaled], flexibilities: &[f64; LANES]) -> Vec<[f64; LANES]> {
    let reach = if blocks.len() < BLOCKS_FOR_A_GUARD {
        1
    } else {
        2
    };
    let mut from_right = Vec::with_capacity(blocks.len());
    let mut lanes = LaneInformation::NONE;
    for block in blocks[2 * reach..].iter().rev() {
        lanes.add(block.y, block.weight);
        from_right.push(lanes);
        lanes.carry(block.gap, flexibilities);
    }

    let mut errors = Vec::with_capacity(blocks.len());
    let mut lanes = LaneInformation::NONE;
    let length = |blocks: &[Scaled]| blocks.iter().map(|block| block.gap).sum();
    for (window, mut right) in blocks
        .windows(2 * reach + 1)
        .zip(from_right.into_iter().rev())
    {
        lanes.carry(window[0].gap, flexibilities);
        lanes.add(window[0].y, window[0].weight);
        let mut left = lanes;
        left.carry(length(&window[1..=reach]), flexibilities);
        right.carry(length(&window[reach + 1..]), flexibilities);
        let Scaled { y, weight, .. } = window[reach];
        let mut squares = left.values_between(&right);
        for value in &mut squares {
            *value = weight * (*value - y).powi(2);
        }
        errors.push(squares);
    }
    errors
}

/// The logarithm of each region's mean error, averaged over the regions.
fn log_scores(errors: &[[f64; LANES]]) -> [f64; LANES] {
    /// Errors under this are rounding, and must not decide.
    const EXACT: f64 = 1e-24;
    let mut scores = [0.0; LANES];
    let regions = (errors.len() / BLOCKS_PER_REGION) | 1;
    for i in 0..regions {
        let region = &errors[cut(i, regions, errors.len())..cut(i + 1, regions, errors.len())];
        for (lane, score) in scores.iter_mut().enumerate() {
            let total: f64 = region.iter().map(|errors| errors[lane]).sum();
            *score += (total + EXACT).ln() / regions as f64;
        }
    }
    scores
}

/// The length of the second longest run of equal `y`, as a fraction of the span.
///
/// A lone flat stretch is no staircase, and neither is a hold at either end.
fn stair_length(samples: &Samples) -> f64 {
    let (x, y) = (&samples.x, &samples.y);
    let parts = STAIR_PROBES.min(x.len() - 1);
    let probes: Vec<usize> = (0..=parts).map(|i| cut(i, parts, x.len() - 1)).collect();
    let mut runs = probes.chunk_by(|&a, &b| y[a] == y[b]);
    runs.next();
    runs.next_back();
    let (mut longest, mut second) = (0.0f64, 0.0f64);
    for run in runs {
        let length = x[run[run.len() - 1]] - x[run[0]];
        second = second.max(length.min(longest));
        longest = longest.max(length);
    }
    second / samples.span
}

//! Logs that measure charge by a capacity counter alone.

use std::ops::Range;

use fastica_numerics::signal::{Extent, median};

use super::scan::steps_where;
use crate::fault::Fault;

/// A counter is rounded, not at rest, if it stands still at least this often.
const FEWEST_TICKS: usize = 8;

/// Lone values that are further from their neighbours than a counter could have run.
pub fn outliers(capacity: &[f64]) -> Vec<(usize, Fault)> {
    let Some(extent) = Extent::of(capacity).filter(|_| capacity.len() > 4) else {
        return Vec::new();
    };
    let (last, least) = (capacity.len() - 1, 0.05 * extent.range());
    if extent.max_step.max(-extent.min_step) <= least {
        return Vec::new();
    }
    let step = |i: usize| capacity[i + 1] - capacity[i];
    let is_outlier = |&i: &usize| match i {
        0 => {
            step(0).abs() > 2.0 * (capacity[last] - capacity[1]).abs()
                && step(0).abs() > 0.6 * extent.range()
        }
        _ if i == last => {
            step(i - 1).abs() > 2.0 * (capacity[i - 1] - capacity[0]).abs()
                && step(i - 1).abs() > 0.6 * extent.range()
        }
        _ => {
            let (rise, fall) = (step(i - 1), step(i));
            let around = step(i.saturating_sub(3))
                .abs()
                .min(step((i + 2).min(last - 1)).abs());
            rise * fall < 0.0 && rise.abs().min(fall.abs()) > least.max(10.0 * around)
        }
    };
    (0..=last)
        .filter(is_outlier)
        .map(|i| (i, Fault::Sentinel))
        .collect()
}

/// The stretches of `net` between its rests: where it stands still for much longer than usual.
pub fn runs(net: &[f64]) -> Vec<Range<usize>> {
    let still = still_runs(net);
    let mut lengths: Vec<f64> = still.iter().map(|run| run.len() as f64).collect();
    let tick = if still.len() >= FEWEST_TICKS {
        median(&mut lengths) as usize
    } else {
        0
    };
    let mut runs = Vec::new();
    let mut start = 0;
    for rest in still {
        let at_an_end = rest.start == 0 || rest.end == net.len();
        if rest.len()
            > (3 * tick).max(if at_an_end {
                0
            } else {
                (net.len() / 100).max(8)
            })
        {
            runs.push(start..rest.start + 1);
            start = rest.end - 1;
        }
    }
    runs.push(start..net.len());
    runs.retain(|run| run.len() > 1);
    runs
}

/// Lets a rounded, ascending `charge` rise evenly from tick to tick, or all of a tick's charge
/// would fall on the voltage of one row.
pub fn unround(charge: &mut [f64]) {
    if still_runs(charge).len() < FEWEST_TICKS {
        return;
    }
    let last = charge.len() - 1;
    let ticks = steps_where(charge, |a, b| a != b).into_iter();
    let midway = ticks.map(|i| (i as f64 + 0.5, 0.5 * (charge[i] + charge[i + 1])));
    let knots: Vec<(f64, f64)> = [(0.0, charge[0])]
        .into_iter()
        .chain(midway)
        .chain([(last as f64, charge[last])])
        .collect();
    for pair in knots.windows(2) {
        let ((from, low), (to, high)) = (pair[0], pair[1]);
        for (i, value) in charge
            .iter_mut()
            .enumerate()
            .take(to.ceil() as usize)
            .skip(from.ceil() as usize)
        {
            *value = low + (high - low) * (i as f64 - from) / (to - from);
        }
    }
}

/// The runs of two or more equal values.
fn still_runs(values: &[f64]) -> Vec<Range<usize>> {
    let ties = steps_where(values, |a, b| a == b);
    ties.chunk_by(|a, b| a + 1 == *b)
        .map(|run| run[0]..run[run.len() - 1] + 2)
        .collect()
}

//! Logs that measure charge by a capacity counter alone.

use std::ops::Range;

use fastica_numerics::signal::{Extent, median};

use super::scan::{ranges_between, steps_where};
use crate::fault::{Fault, RowFaults};
use crate::records::Selection;

/// A counter that stands still at least this often is rounded; the cell is not at rest each time.
const MIN_TICKS: usize = 8;
/// A step of this fraction of the counter's range may be an outlier or a reset...
const JUMP_OF_RANGE: f64 = 0.05;
/// ...if it is also this many times as large as the steps around it.
const JUMP_OF_STEPS: f64 = 10.0;
/// With fewer rows, a jump has too few steps around it to compare with.
const MIN_ROWS: usize = 5;
/// The first and last value have only one neighbour. They are outliers if the step to it is this
/// fraction of the range, and this many times what the counter moves in all the other rows.
const END_JUMP_OF_RANGE: f64 = 0.6;
const END_JUMP_OF_REST: f64 = 2.0;
/// A rest lasts longer than this many rows, this fraction of all rows, and this many usual ticks.
const MIN_REST_ROWS: usize = 8;
const MIN_REST_FRACTION: f64 = 0.01;
const MIN_REST_TICKS: usize = 3;

/// Leaves out the outliers of a finite counter, and continues it across its resets.
pub fn repair(rows: &mut Selection, row_faults: &mut RowFaults) {
    let jumps =
        |extent: &Extent| extent.max_step.max(-extent.min_step) > JUMP_OF_RANGE * extent.range();
    let Some(extent) = Extent::of(&rows.capacity).filter(|e| rows.len() >= MIN_ROWS && jumps(e))
    else {
        return;
    };
    let faults = outliers(&rows.capacity, extent);
    rows.leave_out(faults, row_faults);
    let resets = resets(rows);
    resets
        .iter()
        .for_each(|&i| row_faults.push(rows.row(i + 1), Fault::Reset));
    let mut counted = 0.0;
    for run in ranges_between(rows.len(), resets) {
        let capacity = &mut rows.records.capacity.to_mut()[run];
        capacity.iter_mut().for_each(|value| *value += counted);
        counted = capacity[capacity.len() - 1];
    }
}

/// Single values that are further from their neighbours than a counter could have run.
fn outliers(capacity: &[f64], extent: Extent) -> Vec<(usize, Fault)> {
    let (last, min_jump) = (capacity.len() - 1, JUMP_OF_RANGE * extent.range());
    let step = |i: usize| capacity[i + 1] - capacity[i];
    let is_outlier = |&i: &usize| match i {
        0 => {
            step(0).abs() > END_JUMP_OF_REST * (capacity[last] - capacity[1]).abs()
                && step(0).abs() > END_JUMP_OF_RANGE * extent.range()
        }
        _ if i == last => {
            step(i - 1).abs() > END_JUMP_OF_REST * (capacity[i - 1] - capacity[0]).abs()
                && step(i - 1).abs() > END_JUMP_OF_RANGE * extent.range()
        }
        _ => {
            let (rise, fall) = (step(i - 1), step(i));
            let around = step(i.saturating_sub(3))
                .abs()
                .min(step((i + 2).min(last - 1)).abs());
            rise * fall < 0.0 && rise.abs().min(fall.abs()) > min_jump.max(JUMP_OF_STEPS * around)
        }
    };
    (0..=last)
        .filter(is_outlier)
        .map(|i| (i, Fault::Sentinel))
        .collect()
}

/// The rows after which the counter drops to zero, while the charge goes on the same way or rests.
fn resets(rows: &Selection) -> Vec<usize> {
    let (capacity, voltage) = (&rows.capacity, &rows.voltage);
    let step = |i: usize| {
        capacity
            .get(i + 1)
            .map_or(0.0, |next| (next - capacity[i]).abs())
    };
    let mut drops = steps_where(capacity, |a, b| JUMP_OF_STEPS * b.abs() < a.abs());
    drops.retain(|&i| i > 0 && step(i) > JUMP_OF_STEPS * step(i - 1).max(step(i + 1)));
    // How far the voltage moves until the counter stops; a rest after that relaxes the other way.
    let rise = |run: Range<usize>| {
        let stop = run.clone().find(|&i| capacity[i] == capacity[run.end - 1]);
        stop.map_or(0.0, |stop| voltage[stop] - voltage[run.start])
    };
    let rises: Vec<f64> = ranges_between(rows.len(), drops.iter().copied())
        .map(rise)
        .collect();
    // A counter that restarts for a discharge after a charge must not join the two.
    let total: f64 = rises.iter().filter(|rise| rise.is_finite()).sum();
    if rises
        .iter()
        .any(|rise| rise * total.signum() < -JUMP_OF_RANGE * total.abs())
    {
        drops.clear();
    }
    drops
}

/// The stretches of `net` between its rests: where it stands still for much longer than usual.
pub fn runs(net: &[f64]) -> Vec<Range<usize>> {
    let still = still_runs(net);
    let mut lengths: Vec<f64> = still.iter().map(|run| run.len() as f64).collect();
    let tick = if still.len() >= MIN_TICKS {
        median(&mut lengths) as usize
    } else {
        0
    };
    let mut runs = Vec::new();
    let mut start = 0;
    for rest in still {
        let at_an_end = rest.start == 0 || rest.end == net.len();
        let shortest = if at_an_end {
            0
        } else {
            ((MIN_REST_FRACTION * net.len() as f64) as usize).max(MIN_REST_ROWS)
        };
        if rest.len() > shortest.max(MIN_REST_TICKS * tick) {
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
    if still_runs(charge).len() < MIN_TICKS {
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
        let first = from.ceil() as usize;
        for (value, i) in charge[first..to.ceil() as usize].iter_mut().zip(first..) {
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

//! Logs that measure charge by a capacity counter alone.

use std::ops::Range;

use fastica_numerics::signal::{Extent, median};

use super::log::leave_out;
use super::scan::{pieces, steps_where};
use crate::fault::{Events, Fault};
use crate::records::Selection;

/// A counter is rounded, not at rest, if it stands still at least this often.
const MIN_TICKS: usize = 8;
/// A step of this share of the counter's range may be a wild value or a reset...
const LEAP: f64 = 0.05;
/// ...if it is also this many times as large as the steps around it.
const LEAP_OF_STEPS: f64 = 10.0;

/// Leaves out the wild values of a finite counter, and lets it run on across its resets.
pub fn repair(rows: &mut Selection, events: &mut Events) {
    let leaps = |extent: &Extent| extent.max_step.max(-extent.min_step) > LEAP * extent.range();
    let Some(extent) = Extent::of(&rows.capacity).filter(|e| rows.len() > 4 && leaps(e)) else {
        return;
    };
    let faults = outliers(&rows.capacity, extent);
    leave_out(rows, faults, events);
    let resets = resets(rows);
    resets
        .iter()
        .for_each(|&i| events.push(rows.row(i + 1), Fault::Reset));
    let mut counted = 0.0;
    for piece in pieces(rows.len(), resets) {
        let capacity = &mut rows.records.capacity.to_mut()[piece];
        capacity.iter_mut().for_each(|value| *value += counted);
        counted = capacity[capacity.len() - 1];
    }
}

/// Lone values that are further from their neighbours than a counter could have run.
fn outliers(capacity: &[f64], extent: Extent) -> Vec<(usize, Fault)> {
    let (last, least) = (capacity.len() - 1, LEAP * extent.range());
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
            rise * fall < 0.0 && rise.abs().min(fall.abs()) > least.max(LEAP_OF_STEPS * around)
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
    let mut drops = steps_where(capacity, |a, b| LEAP_OF_STEPS * b.abs() < a.abs());
    drops.retain(|&i| i > 0 && step(i) > LEAP_OF_STEPS * step(i - 1).max(step(i + 1)));
    // How far the voltage moves until the counter stops; a rest after that relaxes the other way.
    let rise = |piece: Range<usize>| {
        let stop = piece
            .clone()
            .find(|&i| capacity[i] == capacity[piece.end - 1]);
        stop.map_or(0.0, |stop| voltage[stop] - voltage[piece.start])
    };
    let rises: Vec<f64> = pieces(rows.len(), drops.iter().copied())
        .map(rise)
        .collect();
    // A counter that starts afresh for a discharge after a charge must not join the two.
    let total: f64 = rises.iter().filter(|rise| rise.is_finite()).sum();
    if rises
        .iter()
        .any(|rise| rise * total.signum() < -LEAP * total.abs())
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
            (net.len() / 100).max(8)
        };
        if rest.len() > shortest.max(3 * tick) {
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

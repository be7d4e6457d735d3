//! A log made fit to integrate: sound time and current, and the net charge at each row.

use std::ops::Range;

use fastica_numerics::signal::{Extent, median, probes, quantile};
use fastica_numerics::vectorised;

use super::counter;
use super::scan::{pieces, steps_where};
use crate::fault::{Events, Fault};
use crate::records::{Records, Selection};

/// No instrument reads this much; below it, no product or sum of readings overflows.
pub const MAX_READING: f64 = 1e30;
/// What loggers write for "no reading" of a current; all are far above any real one.
const SENTINELS: [f64; 9] = [
    3276.7, 6553.5, 9999.0, 32767.0, 32768.0, 65534.0, 65535.0, 99999.0, 999_999.0,
];
/// An interval is a gap if it is this many times as long as the long ones around it.
pub const GAP_FACTOR: f64 = 8.0;
/// More rows than this, left out, would look like a gap.
const MAX_SPIKE_ROWS: usize = 6;
/// With more lone rows of reversed current than this, they are real pulses, as of a balancer.
const MAX_REVERSED_SPIKES: usize = 8;
/// A wrong time stamp is one of at most this many, after which the clock is back on course.
const MAX_BAD_STAMPS: usize = 3;
pub const SECONDS_PER_HOUR: f64 = 3600.0;

/// The usable rows of some records. Their `capacity` column is the net charge.
pub struct Log<'a> {
    pub rows: Selection<'a>,
    /// Ascending `i` such that the interval from `i` to `i + 1` was not logged, and why.
    pub breaks: Vec<(usize, Fault)>,
}

impl<'a> Log<'a> {
    pub fn new(records: Records<'a>, events: &mut Events) -> Self {
        let mut rows = Selection::all(records);
        if !rows.has_current() {
            rows.records.current = Default::default();
            let faults = unreadable(&rows.capacity);
            leave_out(&mut rows, faults, events);
            counter::repair(&mut rows, events);
            return Self {
                rows,
                breaks: Vec::new(),
            };
        }
        rows.records.capacity = Default::default();
        let faults = unreadable(&rows.current);
        leave_out(&mut rows, faults, events);
        let faults = spikes(&rows.current, &rows.voltage);
        leave_out(&mut rows, faults, events);
        let mut breaks = Vec::new();
        if !Extent::of(&rows.time).is_some_and(is_regular_clock) {
            let faults = unreadable(&rows.time);
            leave_out(&mut rows, faults, events);
            let faults = bad_stamps(&rows.time);
            leave_out(&mut rows, faults, events);
            breaks = find_breaks(&rows.time);
        }
        rows.records.capacity = integrate(&rows.time, &rows.current, &breaks).into();
        Self { rows, breaks }
    }

    /// The breaks between the rows `first` and `last`.
    pub fn breaks_between(&self, first: usize, last: usize) -> &[(usize, Fault)] {
        let from = |index| self.breaks.partition_point(|&(at, _)| at < index);
        &self.breaks[from(first)..from(last)]
    }
}

/// Removes the rows at ascending indices, and records why.
pub fn leave_out(rows: &mut Selection, faults: Vec<(usize, Fault)>, events: &mut Events) {
    for &(index, fault) in &faults {
        events.push(rows.row(index), fault);
    }
    rows.remove(faults.into_iter().map(|(index, _)| index));
}

/// The values that are no reading at all.
pub fn unreadable(values: &[f64]) -> Vec<(usize, Fault)> {
    let readable = |value: f64| value.abs() < MAX_READING;
    let tally = |count: usize, &value: &f64| count + usize::from(readable(value));
    if vectorised!(values.iter().fold(0, tally)) == values.len() {
        return Vec::new();
    }
    let fault = |value: f64| {
        if value.is_finite() {
            Fault::Sentinel
        } else {
            Fault::Missing
        }
    };
    values
        .iter()
        .enumerate()
        .filter(|&(_, &value)| !readable(value))
        .map(|(i, &value)| (i, fault(value)))
        .collect()
}

fn is_regular_clock(time: Extent) -> bool {
    time.magnitude() < MAX_READING
        && time.min_step >= 0.0
        && time.max_step <= GAP_FACTOR * time.min_step
}

/// Sentinels, and lone rows whose current is huge or of the wrong sign, and a few huge ones that the
/// voltage does not follow.
fn spikes(current: &[f64], voltage: &[f64]) -> Vec<(usize, Fault)> {
    let is_sentinel = |value: f64| {
        SENTINELS
            .iter()
            .any(|mark| (value.abs() / mark - 1.0).abs() < 1e-7)
    };
    // A change of sign, or by a factor of about nine.
    let jumps = steps_where(current, |a, b| {
        (b - a).abs() > 0.9 * (a.abs() + b.abs()).min(9.0 * a.abs().min(b.abs()))
    });
    if jumps.is_empty() {
        return Vec::new();
    }
    let probed = probes(current.len(), 32).map(|i| current[i].abs());
    let usual = quantile(
        &mut probed
            .filter(|&value| !is_sentinel(value))
            .collect::<Vec<_>>(),
        0.9,
    );
    let (mut faults, mut reversals) = (Vec::new(), Vec::new());
    for run in pieces(current.len(), jumps) {
        let (i, value) = (run.start, current[run.start]);
        if value.abs() > 5.0 * usual && usual > 0.0 && is_sentinel(value) {
            faults.extend(
                run.filter(|&i| is_sentinel(current[i]))
                    .map(|i| (i, Fault::Sentinel)),
            );
        } else if run.len() == 1 || run.len() <= MAX_SPIKE_ROWS && !voltage_follows(voltage, &run) {
            let (before, after) = (
                i.checked_sub(1).map(|i| current[i]),
                current.get(run.end).copied(),
            );
            let huge = value.abs()
                > 8.0
                    * usual
                        .max(before.unwrap_or(0.0).abs())
                        .max(after.unwrap_or(0.0).abs());
            let reversed = before.zip(after).is_some_and(|(before, after)| {
                let steady =
                    (after - before).abs() < 0.1 * before.abs() && before.abs() > 0.02 * usual;
                steady && value * before.signum() < -0.05 * before.abs()
            });
            if huge {
                faults.extend(run.map(|i| (i, Fault::Spike)));
            } else if reversed && run.len() == 1 {
                reversals.extend(run.map(|i| (i, Fault::Spike)));
            }
        }
    }
    if reversals.len() <= MAX_REVERSED_SPIKES {
        faults.append(&mut reversals);
        faults.sort_unstable();
    }
    faults
}

/// Whether the voltage in the middle of `run` is well off the line between its two neighbours.
fn voltage_follows(voltage: &[f64], run: &Range<usize>) -> bool {
    let around = run
        .start
        .checked_sub(1)
        .map(|i| voltage[i])
        .zip(voltage.get(run.end));
    around.is_none_or(|(before, after)| {
        let middle = voltage[run.start + run.len() / 2];
        (middle - 0.5 * (before + after)).abs() > (after - before).abs() + 0.003 * before.abs()
    })
}

/// Rows whose time is off, where the clock goes on afterwards as if nothing had happened.
fn bad_stamps(time: &[f64]) -> Vec<(usize, Fault)> {
    let mut bad: Vec<usize> = Vec::new();
    for i in steps_where(time, |a, b| b < a) {
        if bad.last().is_some_and(|&last| last >= i) {
            continue;
        }
        // The fewest rows to drop, whether they ran ahead (up to `i`) or fell behind (after it).
        let repair = (1..=MAX_BAD_STAMPS).find_map(|count| {
            let behind = time.get(i + 1 + count).is_some_and(|&next| next >= time[i]);
            let ahead = i
                .checked_sub(count)
                .is_some_and(|last| time[last] < time[i + 1]);
            behind
                .then(|| i + 1..i + 1 + count)
                .or(ahead.then(|| i + 1 - count..i + 1))
        });
        let done = bad.last().map_or(0, |last| last + 1);
        bad.extend(repair.into_iter().flatten().filter(|&index| index >= done));
    }
    bad.into_iter()
        .map(|index| (index, Fault::BadTime))
        .collect()
}

fn find_breaks(time: &[f64]) -> Vec<(usize, Fault)> {
    let intervals = |positions: &mut dyn Iterator<Item = usize>| -> Vec<f64> {
        positions
            .map(|i| time[i + 1] - time[i])
            .filter(|&interval| interval > 0.0)
            .collect()
    };
    let count = time.len().saturating_sub(1);
    let usual = median(&mut intervals(&mut probes(count, 64)));
    let classify = |i: usize| {
        if time[i + 1] < time[i] {
            return Some((i, Fault::Restart));
        }
        let mut around =
            intervals(&mut (i.saturating_sub(5)..count.min(i + 6)).filter(|&k| k != i));
        let (middle, long) = (median(&mut around), quantile(&mut around, 0.8));
        // A logger that waits for the voltage to move is irregular, and its long waits are real.
        let irregularity = (long / middle).min(10.0);
        (time[i + 1] - time[i] > GAP_FACTOR * long * irregularity && long > 0.0)
            .then_some((i, Fault::Gap))
    };
    steps_where(time, |a, b| (b < a) | (b - a > GAP_FACTOR * usual))
        .into_iter()
        .filter_map(classify)
        .collect()
}

/// The net charge in ampere-hours, by the trapezoid rule, with none across the `breaks`.
fn integrate(time: &[f64], current: &[f64], breaks: &[(usize, Fault)]) -> Vec<f64> {
    let mut net = Vec::with_capacity(time.len());
    if time.is_empty() {
        return net;
    }
    net.push(0.0);
    vectorised!({
        let intervals = time
            .iter()
            .zip(&time[1..])
            .zip(current.iter().zip(&current[1..]));
        net.extend(
            intervals.map(|((t0, t1), (i0, i1))| (t1 - t0) * (i0 + i1) * (0.5 / SECONDS_PER_HOUR)),
        );
    });
    for &(i, _) in breaks {
        net[i + 1] = 0.0;
    }
    // Summing each group apart first takes most additions off the chain of dependent ones.
    let (groups, rest) = net.as_chunks_mut::<4>();
    let mut total = 0.0;
    for group in groups {
        let two = group[0] + group[1];
        let three = two + group[2];
        *group = [
            total + group[0],
            total + two,
            total + three,
            total + (three + group[3]),
        ];
        total = group[3];
    }
    for value in rest {
        total += *value;
        *value = total;
    }
    net
}

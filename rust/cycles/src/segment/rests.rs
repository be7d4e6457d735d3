//! The rows of a half cycle that are under load, and the charge that has passed at each.

use std::ops::Range;

use fastica_numerics::vectorised;

use super::counter;
use super::half_cycles::HalfCycle;
use super::load::WANDER;
use super::load::{Load, REST_SIGMAS};
use super::log::{Log, SECONDS_PER_HOUR};
use super::scan::{ranges_between, steps_where};
use super::transients::low_current_pauses;
use crate::fault::{Fault, RowFaults};
use crate::records::Selection;

/// Noise lifts at most this many rows of a rest over the limit.
const MAX_NOISE_ROWS: usize = 3;
/// The intervals of a logger with a fixed clock differ by less than this fraction.
const MAX_JITTER: f64 = 0.005;
/// Rows taken for rest are reported if they carry more than this fraction of the charge.
const MAX_REST_CHARGE: f64 = 0.01;
/// A hold goes on below the limit of rest while the voltage sags by less than this fraction, and
/// each row keeps this fraction of the last one's current. Switching off breaks one or the other.
const MAX_HOLD_SAG: f64 = 5e-4;
const MIN_CURRENT_KEPT: f64 = 0.3;
/// A coarse log may miss most of the taper. Its next rows then each fall by this fraction, which
/// the offset of a sensor does not.
const MIN_TAPER: f64 = 0.05;

/// The rows under load. Their `capacity` is the charge passed, from zero, and never falls.
pub struct LoadedRows<'a> {
    pub rows: Selection<'a>,
    /// The runs of indices in the log that they were taken from.
    pub runs: Vec<Range<usize>>,
    /// The rows of the log at which the load resumes after a pause or a reversal.
    pub resumed: Vec<usize>,
    /// The rows of the log at which it goes on after a break, with or without a pause.
    pub after_break: Vec<usize>,
}

/// Those of the ascending rows of the log in `marks` that lie after the first of `indices`, up to
/// the last.
pub fn marks_within<'m>(
    marks: &'m [usize],
    rows: &Selection,
    indices: Range<usize>,
) -> &'m [usize] {
    let upto = |index: usize| marks.partition_point(|&mark| mark <= rows.row(index));
    &marks[upto(indices.start)..upto(indices.end - 1)]
}

/// Leaves out the rests of `half_cycle`, and the rows that only make up for a reversed current.
pub fn under_load<'a>(
    log: &'a Log,
    half_cycle: &HalfCycle,
    load: Load,
    row_faults: &mut RowFaults,
) -> LoadedRows<'a> {
    let sign = half_cycle.direction.sign();
    let runs = if log.rows.has_current() {
        runs_of_current(log, half_cycle, load)
    } else {
        let runs = counter::runs(&log.rows.capacity[half_cycle.rows.clone()]).into_iter();
        runs.map(|run| half_cycle.rows.start + run.start..half_cycle.rows.start + run.end)
            .collect()
    };
    let (mut resumed, mut after_break) = (Vec::new(), Vec::new());
    let mut charge: Vec<f64> = Vec::with_capacity(runs.iter().map(Range::len).sum());
    for (k, run) in runs.iter().enumerate() {
        let mut passed = charge.last().copied().unwrap_or(0.0);
        if k > 0 {
            let (last, row) = (runs[k - 1].end - 1, log.rows.row(run.start));
            let paused = last + 1 < run.start || !log.rows.has_current();
            resumed.extend(paused.then_some(row));
            match log.breaks_between(last, run.start) {
                [] => passed += sign * across_pause(log, last, run.start, load),
                [(_, fault), ..] => {
                    after_break.push(row);
                    // A logger may well fall silent while the cell rests.
                    if !paused {
                        row_faults.push(row, *fault);
                    }
                }
            }
        }
        let net = &log.rows.capacity[run.clone()];
        let first = net[0];
        vectorised!(charge.extend(net.iter().map(|q| passed + sign * (q - first))));
    }
    if !load.constant {
        note_low_current(
            log,
            half_cycle,
            &runs,
            load,
            charge.last().copied().unwrap_or(0.0),
            row_faults,
        );
    }
    let mut rows = log.rows.runs(&runs);
    let may_fall = runs.len() > 1 || !rows.has_current();
    let repaying = if may_fall {
        below_running_max(&charge)
    } else {
        Vec::new()
    };
    rows.records.capacity = charge.into();
    rows.remove(repaying);
    if !rows.has_current() {
        counter::unround(rows.records.capacity.to_mut());
    }
    LoadedRows {
        rows,
        runs,
        resumed,
        after_break,
    }
}

fn runs_of_current(log: &Log, half_cycle: &HalfCycle, load: Load) -> Vec<Range<usize>> {
    let (sign, rest, first) = (
        half_cycle.direction.sign(),
        load.rest(),
        half_cycle.rows.start,
    );
    let current = &log.rows.current[half_cycle.rows.clone()];
    let pauses = low_current_pauses(&log.rows.slice(half_cycle.rows.clone()), sign, load);
    let loaded = |value: f64| sign * value > rest;
    let mut cuts = if load.constant {
        Vec::new()
    } else {
        steps_where(current, |a, b| loaded(a) != loaded(b))
    };
    cuts.extend(
        log.breaks_between(first, first + current.len() - 1)
            .iter()
            .map(|(i, _)| i - first),
    );
    let edges = pauses.iter().flat_map(|pause| [pause.start, pause.end]);
    cuts.extend(
        edges
            .filter(|&edge| 0 < edge && edge < current.len())
            .map(|edge| edge - 1),
    );
    cuts.sort_unstable();
    cuts.dedup();
    // Strong noise lifts a few rows of a rest over the threshold, but not far and not for long.
    let sure = REST_SIGMAS * load.sensor_noise();
    let is_load = |run: &Range<usize>| {
        let later = pauses.partition_point(|pause| pause.end <= run.start);
        loaded(current[run.start])
            && pauses
                .get(later)
                .is_none_or(|pause| run.start < pause.start)
            && (run.len() > MAX_NOISE_ROWS || current[run.clone()].iter().any(|i| sign * i > sure))
    };
    let runs = ranges_between(current.len(), cuts).filter(is_load);
    let mut runs: Vec<_> = runs.map(|run| first + run.start..first + run.end).collect();
    for k in 0..runs.len() {
        let next = runs
            .get(k + 1)
            .map_or(half_cycle.rows.end, |next| next.start);
        runs[k].end += tail_of_hold(log, runs[k].end - 1..next, sign);
    }
    runs
}

/// How many of `rows`, after the first, continue a constant-voltage hold at a very low current.
fn tail_of_hold(log: &Log, rows: Range<usize>, sign: f64) -> usize {
    let (voltage, current) = (&log.rows.voltage, &log.rows.current);
    let second = rows.start + 1;
    if second >= rows.end
        || (voltage[second] - voltage[rows.start]).abs() > WANDER * voltage[second].abs()
    {
        return 0;
    }
    let limit = voltage[second];
    let tapers = matches!(current[second..rows.end], [a, b, c, d, ..] if [a, b, c, d].is_sorted_by(|a, b| sign * b < (1.0 - MIN_TAPER) * sign * a) && sign * d > 0.0);
    let is_held = |&i: &usize| {
        (sign * current[i] > MIN_CURRENT_KEPT * current[i - 1].abs() || i == second && tapers)
            && (limit - voltage[i]).abs() <= MAX_HOLD_SAG * limit.abs()
            && log.breaks_between(i - 1, i).is_empty()
    };
    (second..rows.end).take_while(is_held).count()
}

/// The net charge from the last row before a pause to the first after it.
fn across_pause(log: &Log, last: usize, next: usize, load: Load) -> f64 {
    let (time, current) = (&log.rows.time, &log.rows.current);
    if current.is_empty() {
        return log.rows.capacity[next] - log.rows.capacity[last];
    }
    let interval = |i: usize| {
        time.get(i + 1)
            .map_or(0.0, |later| (later - time[i]).max(0.0))
    };
    // The load switched somewhere within an interval. Rests are often logged sparsely, so that
    // interval counts for no more than its neighbour under load.
    let [earlier, latest] = [2, 1].map(|back| interval(last.saturating_sub(back)));
    let mut stopping = current[last] * interval(last).min(latest);
    let mut starting = current[next] * interval(next - 1).min(interval(next));
    // A row out of rhythm is the last moment of its step, so each step starts at the row before.
    if (latest - earlier).abs() > MAX_JITTER * earlier {
        (stopping, starting) = (0.0, 2.0 * starting);
    }
    let reversed = (last + 1..next).filter(|&i| current[i].abs() > load.rest());
    let reversed: f64 = reversed
        .map(|i| current[i] * (interval(i - 1) + interval(i)))
        .sum();
    0.5 * (stopping + starting + reversed) / SECONDS_PER_HOUR
}

/// Reports rows that were taken for rest if their charge is a notable part of `counted`.
fn note_low_current(
    log: &Log,
    half_cycle: &HalfCycle,
    runs: &[Range<usize>],
    load: Load,
    counted: f64,
    row_faults: &mut RowFaults,
) {
    let (sign, net) = (half_cycle.direction.sign(), &log.rows.capacity);
    let limit = MAX_REST_CHARGE * counted;
    if !log.rows.has_current()
        || (net[half_cycle.rows.end - 1] - net[half_cycle.rows.start]).abs() - counted <= limit
    {
        return;
    }
    let is_low = |i: usize| log.rows.current[i].abs() <= load.rest();
    let starts = runs
        .iter()
        .map(|run| run.start)
        .chain([half_cycle.rows.end]);
    let ends = runs.iter().map(|run| run.end);
    let rests = [half_cycle.rows.start + 1]
        .into_iter()
        .chain(ends)
        .zip(starts);
    let low = rests
        .flat_map(|(from, to)| from..to)
        .filter(|&i| is_low(i - 1) && is_low(i) && net[i] != net[i - 1]);
    if low
        .clone()
        .map(|i| sign * (net[i] - net[i - 1]))
        .sum::<f64>()
        > limit
    {
        low.for_each(|i| row_faults.push(log.rows.row(i), Fault::LowCurrent));
    }
}

fn below_running_max(values: &[f64]) -> Vec<usize> {
    let Some(&first_fall) = steps_where(values, |a, b| b < a).first() else {
        return Vec::new();
    };
    let mut most = values[first_fall];
    let is_below = |&i: &usize| {
        most = most.max(values[i]);
        values[i] < most
    };
    (first_fall..values.len()).filter(is_below).collect()
}

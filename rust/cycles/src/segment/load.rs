//! The rows of a leg that are under load, and the charge that has passed at each.

use std::ops::Range;

use fastica_numerics::signal::{Extent, median, probes, white_noise};
use fastica_numerics::vectorised;

use super::counter;
use super::legs::Leg;
use super::log::{Log, SECONDS_PER_HOUR};
use super::scan::{pieces, steps_where};
use crate::fault::{Events, Fault};
use crate::records::Selection;

/// Below this fraction of the working current a cell rests; noise may raise it to the second.
const REST: [f64; 2] = [0.02, 0.12];
/// A current may be this fraction off the working current and still be at that level.
pub const STEADY: f64 = 0.05;
/// A lasting change of the current by this fraction of the working current shows in the curve.
pub const MIN_STEP: f64 = 0.007;
/// A current that scatters by more than this fraction of the working current is not just noisy.
pub const MAX_NOISE: f64 = 0.08;

/// The current of a leg, as magnitudes in amperes.
#[derive(Debug, Clone, Copy)]
pub struct Load {
    /// The current at which the middle of the charge flows; NaN if none was logged.
    pub working: f64,
    /// The standard deviation of its white noise.
    pub noise: f64,
    /// From the lowest to the highest.
    pub range: f64,
    /// Whether every row is close to the working current, which spares all further searching.
    pub constant: bool,
}

impl Load {
    /// For a log without a current.
    pub const UNKNOWN: Self = Self {
        working: f64::NAN,
        noise: 0.0,
        range: 0.0,
        constant: false,
    };

    /// The load of `rows`, whose capacity moves the way of `sign`.
    pub fn of(rows: &Selection, sign: f64) -> Self {
        let Some(range) = Extent::of(&rows.current).map(Extent::range) else {
            return Self::UNKNOWN;
        };
        let mut working = working_current::<9>(rows, sign);
        let noise = if range < 1e-3 * working {
            0.0
        } else {
            white_noise(&rows.current, 32, 0.0)
        };
        if (MIN_STEP..MAX_NOISE).contains(&(noise / working)) {
            working = working_current::<99>(rows, sign);
        }
        Self {
            working,
            noise,
            range,
            constant: range < 0.5 * STEADY * working,
        }
    }

    /// The noise if a sensor may be to blame for it, and zero if it is rather the load's doing.
    pub fn sensor_noise(self) -> f64 {
        if self.noise <= MAX_NOISE * self.working {
            self.noise
        } else {
            0.0
        }
    }

    /// Whether this is only the sensor's offset or noise, beside a load of `largest` amperes.
    pub fn is_rest_beside(self, largest: f64) -> bool {
        self.working < REST[usize::from(self.is_noise())] * largest
    }

    /// Whether the current is so low or so noisy that it is only a sensor's error at rest.
    pub fn is_noise(self) -> bool {
        self.working < 2.5 * self.noise && self.noise > 0.0
    }

    /// Whether `current` may have steps, or drift by more than noise explains.
    pub fn varies(self, current: &[f64]) -> bool {
        const PROBES: usize = 128;
        if self.range <= MIN_STEP * self.working {
            return false;
        }
        let noise = self.sensor_noise();
        let band = (STEADY * self.working).max(3.0 * noise);
        let offsets = probes(current.len(), PROBES).map(|i| current[i].abs() - self.working);
        let offsets: Vec<f64> = offsets.collect();
        // A small step shows in the mean of many probes, before it against after it.
        let (count, total) = (offsets.len() as f64, offsets.iter().sum::<f64>());
        let (mut before, mut sum) = (0.0, 0.0);
        let shifts = |offset: &f64| {
            (before, sum) = (before + 1.0, sum + offset);
            let after = count - before;
            let shift = ((total - sum) * before - sum * after).abs();
            shift > MIN_STEP * self.working * before * after
                && shift * shift > 16.0 * noise * noise * count * before * after
        };
        offsets.iter().filter(|offset| offset.abs() > band).count() > 2
            || offsets[..offsets.len() - 1].iter().any(shifts)
    }

    fn rest(self) -> f64 {
        (5.0 * self.noise).clamp(REST[0] * self.working, REST[1] * self.working)
    }
}

/// The median magnitude of the current at `N` equal shares of the charge.
fn working_current<const N: usize>(rows: &Selection, sign: f64) -> f64 {
    let (net, last) = (&rows.capacity, rows.len() - 1);
    let at_share = |k: usize| {
        let passed = (k as f64 + 0.5) / N as f64 * (net[last] - net[0]).abs();
        let row = net.partition_point(|q| sign * (q - net[0]) < passed);
        rows.current[row.min(last)].abs()
    };
    median(&mut std::array::from_fn::<_, N, _>(at_share))
}

/// Whether the current of a log is mostly noise round zero, which the voltage does not follow.
pub fn is_mostly_noise(rows: &Selection) -> bool {
    let (current, voltage) = (&rows.current, &rows.voltage);
    if current.len() < 32 {
        return false;
    }
    let changes = probes(current.len() - 1, 256).map(|i| {
        (
            current[i],
            current[i + 1] - current[i],
            voltage[i + 1] - voltage[i],
        )
    });
    let [mut count, mut sum, mut squares, mut ii, mut iv, mut vv] = [0.0; 6];
    for (value, di, dv) in changes.filter(|change| change.2.is_finite()) {
        (count, sum, squares) = (count + 1.0, sum + value, squares + value * value);
        (ii, iv, vv) = (ii + di * di, iv + di * dv, vv + dv * dv);
    }
    // The steps of white noise have twice its variance; those of a real current, next to none.
    let noise = (0.5 * ii / count).sqrt();
    let is_noise = ii > 0.5 * squares && (sum / count).abs() < noise;
    let bounded = || Extent::of(current).is_some_and(|extent| extent.magnitude() < 8.0 * noise);
    is_noise && iv * iv <= 0.15 * ii * vv && bounded()
}

/// The rows under load. Their `capacity` is the charge passed, from zero, and never falls.
pub struct Loaded<'a> {
    pub rows: Selection<'a>,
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

/// Leaves out the rests of `leg`, and the rows that only make up for a reversed current.
pub fn under_load<'a>(log: &'a Log, leg: &Leg, load: Load, events: &mut Events) -> Loaded<'a> {
    let sign = leg.direction.sign();
    let runs = if log.rows.has_current() {
        runs_of_current(log, leg, load)
    } else {
        let runs = counter::runs(&log.rows.capacity[leg.rows.clone()]).into_iter();
        runs.map(|run| leg.rows.start + run.start..leg.rows.start + run.end)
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
                        events.push(row, *fault);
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
            leg,
            load,
            charge.last().copied().unwrap_or(0.0),
            events,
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
    Loaded {
        rows,
        resumed,
        after_break,
    }
}

fn runs_of_current(log: &Log, leg: &Leg, load: Load) -> Vec<Range<usize>> {
    let (sign, rest, first) = (leg.direction.sign(), load.rest(), leg.rows.start);
    let current = &log.rows.current[leg.rows.clone()];
    let relaxing = relaxing_rows(current, &log.rows.voltage[leg.rows.clone()], sign, load);
    let current = &current[..current.len() - relaxing];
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
    cuts.sort_unstable();
    // Strong noise lifts a few rows of a rest over the threshold, but not far and not for long.
    let sure = 5.0 * load.sensor_noise();
    let is_load = |run: &Range<usize>| {
        loaded(current[run.start])
            && (run.len() > 3 || current[run.clone()].iter().any(|i| sign * i > sure))
    };
    let runs = pieces(current.len(), cuts).filter(is_load);
    runs.map(|run| first + run.start..first + run.end).collect()
}

/// The rows at the end whose low current is an offset of the sensor: the voltage relaxes under it.
fn relaxing_rows(current: &[f64], voltage: &[f64], sign: f64, load: Load) -> usize {
    let low = current
        .iter()
        .rev()
        .take_while(|value| value.abs() < REST[1] * load.working)
        .count();
    let (first, last) = (current.len() - low, current.len() - 1);
    if low < 10 || first == 0 {
        return 0;
    }
    let sags = sign * (voltage[first - 1] - voltage[last]) > 0.002 * voltage[last].abs();
    let is_level =
        (current[first + 1] - current[last]).abs() < 0.3 * current[last].abs() + 4.0 * load.noise;
    if sags && is_level && sign * (voltage[first] - voltage[last]) >= 0.0 {
        low
    } else {
        0
    }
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
    let stopping = current[last] * interval(last).min(interval(last.saturating_sub(1)));
    let starting = current[next] * interval(next - 1).min(interval(next));
    let reversed = (last + 1..next).filter(|&i| current[i].abs() > load.rest());
    let reversed: f64 = reversed
        .map(|i| current[i] * (interval(i - 1) + interval(i)))
        .sum();
    0.5 * (stopping + starting + reversed) / SECONDS_PER_HOUR
}

/// Reports rows that were taken for rest if their charge adds up to over 1 % of `counted`.
fn note_low_current(log: &Log, leg: &Leg, load: Load, counted: f64, events: &mut Events) {
    let (sign, net) = (leg.direction.sign(), &log.rows.capacity);
    let least = 0.01 * counted;
    if !log.rows.has_current()
        || (net[leg.rows.end - 1] - net[leg.rows.start]).abs() - counted <= least
    {
        return;
    }
    let is_low = |i: usize| log.rows.current[i].abs() <= load.rest();
    let low: Vec<usize> = leg
        .rows
        .clone()
        .skip(1)
        .filter(|&i| is_low(i - 1) && is_low(i) && net[i] != net[i - 1])
        .collect();
    if low
        .iter()
        .map(|&i| sign * (net[i] - net[i - 1]))
        .sum::<f64>()
        > least
    {
        low.into_iter()
            .for_each(|i| events.push(log.rows.row(i), Fault::LowCurrent));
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

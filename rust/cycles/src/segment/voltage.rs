//! Cleaning the voltage of nulls, sentinels and glitches.

use std::ops::Range;

use fastica_numerics::signal::{Extent, Quantization, median, probes, white_noise};

use super::load::{Load, Loaded, marks_within};
use super::log::{leave_out, unreadable};
use super::scan::steps_where;
use crate::fault::{Events, Fault};
use crate::records::Selection;

/// A glitch lasts at most this many rows, unless it both starts and ends with a leap.
const MAX_GLITCH: usize = 3;
/// A log may use a few different sentinels.
const MAX_SENTINELS: usize = 4;
/// How far a charger lets the voltage wander during a hold, as a fraction of that voltage...
const WANDER: f64 = 0.003;
/// ...but never more than this fraction of the segment's range.
const MAX_WANDER_OF_RANGE: f64 = 0.1;

/// What the voltage of a leg tells of its logger.
#[derive(Debug, Clone, Copy)]
pub struct VoltageStats {
    pub extent: Extent,
    pub quantization: Option<Quantization>,
    pub noise: f64,
}

impl VoltageStats {
    /// The step between its levels in volts; zero if it has none.
    pub fn resolution(self) -> f64 {
        self.quantization
            .map_or(0.0, |quantization| quantization.step)
    }

    /// The largest difference between two readings that noise and rounding may cause, in volts.
    pub fn scatter(self) -> f64 {
        (6.0 * self.noise).max(1.5 * self.resolution())
    }

    /// How far the readings of a constant-voltage hold may lie from its last, in volts.
    pub fn wander(self) -> f64 {
        let of_range = MAX_WANDER_OF_RANGE * self.extent.range();
        (WANDER * self.extent.magnitude())
            .min(of_range)
            .max(self.scatter())
    }
}

/// Leaves out the rows whose voltage is no reading of the cell; `None` if no row is left.
///
/// The charge of those rows still counts, in the interval between their neighbours.
pub fn clean(
    loaded: &mut Loaded,
    sign: f64,
    load: Load,
    events: &mut Events,
) -> Option<VoltageStats> {
    let rows = &mut loaded.rows;
    let mut extent = Extent::of(&rows.voltage).filter(|extent| extent.magnitude() < 1e6);
    if extent.is_none() {
        let faults = unreadable(&rows.voltage);
        leave_out(rows, faults, events);
        extent = Extent::of(&rows.voltage);
    }
    let mut extent = extent?;
    for _ in 0..MAX_SENTINELS {
        // A value far from all others is reached by a step of a good part of the range.
        let has_jump = extent.max_step.max(-extent.min_step) > 0.3 * extent.range();
        let Some(mark) = has_jump.then(|| sentinel(&rows.voltage, extent)).flatten() else {
            break;
        };
        let marked = (0..rows.len())
            .filter(|&i| rows.voltage[i] == mark)
            .map(|i| (i, Fault::Sentinel))
            .collect();
        leave_out(rows, marked, events);
        extent = Extent::of(&rows.voltage)?;
    }
    let quantization = Quantization::detect(&rows.voltage);
    let noise = white_noise(
        &rows.voltage,
        64,
        quantization.map_or(0.0, |quantization| quantization.step),
    );
    let mut stats = VoltageStats {
        extent,
        quantization,
        noise,
    };
    let faults = glitches(rows, &loaded.resumed, sign, load, stats);
    if !faults.is_empty() {
        leave_out(rows, faults, events);
        stats.extent = Extent::of(&rows.voltage)?;
    }
    Some(stats)
}

/// The highest or lowest value, if it is further from all the others than they are spread.
fn sentinel(voltage: &[f64], extent: Extent) -> Option<f64> {
    let others = voltage
        .iter()
        .copied()
        .filter(|&v| v != extent.min && v != extent.max);
    let (low, high) = others.fold((extent.max, extent.min), |(low, high), v| {
        (low.min(v), high.max(v))
    });
    if high < low {
        // With just two values, nothing tells their spread.
        return (extent.max > 100.0 * extent.min.abs() && extent.min != 0.0).then_some(extent.max);
    }
    let is_mark = |value: f64, nearest: f64| {
        let distance = (value - nearest).abs();
        // A cell's voltage may well leap at the very start or end, but not by half of itself.
        let inside = voltage[1..voltage.len() - 1].contains(&value);
        let wild = distance > if inside { 0.1 } else { 0.5 } * value.abs().max(nearest.abs());
        let is_full_scale = [6.5535, 65.535]
            .iter()
            .any(|mark| (value / mark - 1.0).abs() < 1e-6);
        (wild || is_full_scale) && distance > high - low
            || value == 0.0 && nearest > 0.5 * (high - low)
    };
    let candidates = [(extent.max, high), (extent.min, low)];
    candidates
        .into_iter()
        .find(|&(value, nearest)| is_mark(value, nearest))
        .map(|(value, _)| value)
}

/// Rows without which the voltage would not fall back.
fn glitches(
    rows: &Selection,
    resumed: &[usize],
    sign: f64,
    load: Load,
    stats: VoltageStats,
) -> Vec<(usize, Fault)> {
    let (voltage, extent) = (&rows.voltage, stats.extent);
    if extent.worst_setback(sign) <= 1.5 * stats.scatter() {
        return Vec::new();
    }
    let mut probed: Vec<f64> = probes(voltage.len(), 32).map(|i| voltage[i]).collect();
    probed.sort_by(f64::total_cmp);
    let spread = probed[probed.len() * 15 / 16] - probed[probed.len() / 16];
    let limit = (1.5 * stats.scatter()).max(0.01 * spread);
    let longest = (voltage.len() / 50).clamp(MAX_GLITCH, 64);
    // A charger overshoots its limit and hunts round it; those rows are left to the hold.
    let last = voltage.len() - 1;
    let tapers = rows
        .current
        .get(last)
        .is_some_and(|i| i.abs() < 0.9 * load.working);
    let is_held = |i: usize| tapers && (voltage[i] - voltage[last]).abs() <= stats.wander();
    let mut found: Vec<(usize, Fault)> = Vec::new();
    for setback in steps_where(voltage, |a, b| sign * (a - b) > limit) {
        let near = setback.saturating_sub(MAX_GLITCH)..voltage.len().min(setback + MAX_GLITCH + 2);
        if is_held(setback) && is_held(setback + 1) || load_changes(rows, resumed, load, &near) {
            continue;
        }
        // The fewest rows to drop so that the voltage goes on from where it was.
        let holds = |from: usize, to: usize| sign * (voltage[from] - voltage[to]) <= limit;
        let drop = sign * (voltage[setback] - voltage[setback + 1]);
        let leaps = |to: usize, count: usize| {
            count <= MAX_GLITCH || sign * (voltage[to] - voltage[to - 1]) > 0.5 * drop
        };
        let repairs = (1..=longest).flat_map(|count| {
            let (first, next) = (
                setback.checked_sub(count),
                Some(setback + 1 + count).filter(|&i| i < voltage.len()),
            );
            let overshot = first.map_or(count == 1, |first| {
                holds(first, setback + 1) && leaps(first + 1, count)
            });
            let dropped = next.map_or(count == 1, |next| {
                holds(setback, next) && leaps(next, count)
            });
            [
                overshot.then(|| setback + 1 - count..setback + 1),
                dropped.then(|| setback + 1..setback + 1 + count),
            ]
        });
        let centre = median(&mut voltage[near].to_vec());
        let offset = |run: &Range<usize>| (voltage[run.start] - centre).abs();
        let best = repairs
            .flatten()
            .min_by(|a, b| a.len().cmp(&b.len()).then(offset(b).total_cmp(&offset(a))));
        let done = found.last().map_or(0, |last| last.0 + 1);
        found.extend(
            best.into_iter()
                .flatten()
                .filter(|&i| i >= done)
                .map(|i| (i, Fault::Glitch)),
        );
    }
    found
}

/// Whether a pause or a step of the current explains a jump of the voltage within `near`.
fn load_changes(rows: &Selection, resumed: &[usize], load: Load, near: &Range<usize>) -> bool {
    let many_missing = rows.row(near.end - 1) - rows.row(near.start) > 2 * near.len();
    let scatter = 6.0 * load.sensor_noise();
    let steps = |current: Extent| current.range() > scatter.max(0.1 * current.magnitude());
    many_missing
        || !marks_within(resumed, rows, near.clone()).is_empty()
        || rows
            .current
            .get(near.clone())
            .and_then(Extent::of)
            .is_some_and(steps)
}

//! Cleaning the voltage of nulls, sentinels and glitches.

use std::ops::Range;

use fastica_numerics::signal::{Extent, Quantization, median, probes, white_noise};

use super::load::{Load, WANDER};
use super::log::unreadable;
use super::rests::{LoadedRows, marks_within};
use super::scan::{falls_smoothly, steps_where};
use crate::fault::{Fault, RowFaults};
use crate::records::Selection;

/// Two readings of one voltage differ by up to this many standard deviations of the noise, or this
/// many levels of the rounding.
const SCATTER_SIGMAS: f64 = 6.0;
const SCATTER_LEVELS: f64 = 1.5;
/// Rows that are sampled for the noise, and for the spread of the voltage.
pub const NOISE_PROBES: usize = 64;
const SPREAD_PROBES: usize = 32;

/// Above this many volts, a column is searched for values that are no readings.
const MAX_VOLTAGE: f64 = 1e6;
/// A log may use a few different sentinels.
const MAX_SENTINELS: usize = 4;
/// A sentinel is reached by a step of at least this fraction of the range.
const MIN_SENTINEL_STEP: f64 = 0.3;
/// A sentinel is this fraction of itself away from all other values. In the first or last row it
/// must be further away, because a cell's voltage can really jump there.
const SENTINEL_DISTANCE: f64 = 0.1;
const SENTINEL_DISTANCE_AT_END: f64 = 0.5;
/// The steep start or end of a coarsely logged curve is no sentinel: the step beside it is already
/// this many times the mean step, and it jumps by less than this many volts.
const MIN_STEEPENING: f64 = 2.0;
const MAX_END_STEP: f64 = 2.5;
/// Of only two values, the higher is a sentinel if it is this many times the lower.
const SENTINEL_FACTOR: f64 = 100.0;
/// Zero is a sentinel if the lowest other value is above this fraction of their spread.
const ZERO_DISTANCE: f64 = 0.5;
/// The full scale of a 16-bit converter with steps of 0.1 and 1 mV.
const FULL_SCALES: [f64; 2] = [6.5535, 65.535];

/// A glitch falls back by this many times the scatter, and by this fraction of the spread.
const MIN_GLITCH_OF_SCATTER: f64 = 1.5;
const MIN_GLITCH_OF_SPREAD: f64 = 0.01;
/// A glitch lasts at most this many rows...
const MAX_GLITCH: usize = 3;
/// ...unless it also ends with a jump, of this fraction of the first. Then it may last this
/// fraction of the rows, up to this many.
const MIN_RETURN_JUMP: f64 = 0.5;
const MAX_LONG_GLITCH_FRACTION: f64 = 0.02;
const MAX_LONG_GLITCH: usize = 64;
/// A change of the current by this fraction explains a jump of the voltage.
const MIN_CURRENT_STEP: f64 = 0.1;

/// A hold never wanders by more than this fraction of the segment's range.
const MAX_WANDER_OF_RANGE: f64 = 0.1;

/// What the voltage of a half cycle tells of its logger.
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
        (SCATTER_SIGMAS * self.noise).max(SCATTER_LEVELS * self.resolution())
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
    loaded: &mut LoadedRows,
    sign: f64,
    load: Load,
    row_faults: &mut RowFaults,
) -> Option<VoltageStats> {
    let rows = &mut loaded.rows;
    let mut extent = Extent::of(&rows.voltage).filter(|extent| extent.magnitude() < MAX_VOLTAGE);
    if extent.is_none() {
        let faults = unreadable(&rows.voltage);
        rows.leave_out(faults, row_faults);
        extent = Extent::of(&rows.voltage);
    }
    let mut extent = extent?;
    for _ in 0..MAX_SENTINELS {
        let has_jump = extent.max_step.max(-extent.min_step) > MIN_SENTINEL_STEP * extent.range();
        let Some(mark) = has_jump
            .then(|| sentinel(&rows.voltage, extent, sign))
            .flatten()
        else {
            break;
        };
        let marked = (0..rows.len())
            .filter(|&i| rows.voltage[i] == mark)
            .map(|i| (i, Fault::Sentinel))
            .collect();
        rows.leave_out(marked, row_faults);
        extent = Extent::of(&rows.voltage)?;
    }
    let quantization = Quantization::detect(&rows.voltage);
    let noise = white_noise(
        &rows.voltage,
        NOISE_PROBES,
        quantization.map_or(0.0, |quantization| quantization.step),
    );
    let mut stats = VoltageStats {
        extent,
        quantization,
        noise,
    };
    let faults = glitches(rows, &loaded.resumed, sign, load, stats);
    if !faults.is_empty() {
        rows.leave_out(faults, row_faults);
        stats.extent = Extent::of(&rows.voltage)?;
    }
    Some(stats)
}

/// The highest or lowest value, if it is further from all the others than they are spread.
fn sentinel(voltage: &[f64], extent: Extent, sign: f64) -> Option<f64> {
    let others = voltage
        .iter()
        .copied()
        .filter(|&v| v != extent.min && v != extent.max);
    let (low, high) = others.fold((extent.max, extent.min), |(low, high), v| {
        (low.min(v), high.max(v))
    });
    if high < low {
        // With just two values, nothing tells their spread.
        return (extent.max > SENTINEL_FACTOR * extent.min.abs() && extent.min != 0.0)
            .then_some(extent.max);
    }
    let is_mark = |value: f64, nearest: f64| {
        let distance = (value - nearest).abs();

        let inside = voltage[1..voltage.len() - 1].contains(&value);
        let min_distance = if inside {
            SENTINEL_DISTANCE
        } else {
            SENTINEL_DISTANCE_AT_END
        };
        let far = distance > min_distance * value.abs().max(nearest.abs());
        let is_full_scale = FULL_SCALES
            .iter()
            .any(|mark| (value / mark - 1.0).abs() < 1e-6);
        (far && (inside || !is_steep_end(voltage, value, sign, high - low)) || is_full_scale)
            && distance > high - low
            || value == 0.0 && nearest > ZERO_DISTANCE * (high - low)
    };
    let candidates = [(extent.max, high), (extent.min, low)];
    candidates
        .into_iter()
        .find(|&(value, nearest)| is_mark(value, nearest))
        .map(|(value, _)| value)
}

/// Whether `value` is the first or last voltage, and continues a curve that steepens towards it.
fn is_steep_end(voltage: &[f64], value: f64, sign: f64, spread: f64) -> bool {
    let mean_step = spread / voltage.len() as f64;
    let continues = |outer: f64, inner: f64| {
        (0.0..MAX_END_STEP).contains(&(sign * outer)) && sign * inner > MIN_STEEPENING * mean_step
    };
    matches!(*voltage, [a, b, c, ..] if a == value && continues(b - a, c - b))
        || matches!(*voltage, [.., a, b, c] if c == value && continues(c - b, b - a))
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
    if extent.worst_setback(sign) <= MIN_GLITCH_OF_SCATTER * stats.scatter() {
        return Vec::new();
    }
    let mut probed: Vec<f64> = probes(voltage.len(), SPREAD_PROBES)
        .map(|i| voltage[i])
        .collect();
    probed.sort_by(f64::total_cmp);
    let spread = probed[probed.len() * 15 / 16] - probed[probed.len() / 16];
    let limit = (MIN_GLITCH_OF_SCATTER * stats.scatter()).max(MIN_GLITCH_OF_SPREAD * spread);
    let longest = ((MAX_LONG_GLITCH_FRACTION * voltage.len() as f64) as usize)
        .clamp(MAX_GLITCH, MAX_LONG_GLITCH);
    // A charger overshoots its limit and oscillates around it; those rows are left to the hold.
    let last = voltage.len() - 1;
    let tapers = rows
        .current
        .get(last)
        .is_some_and(|i| i.abs() < (1.0 - MIN_CURRENT_STEP) * load.working);
    let is_held = |i: usize| tapers && (voltage[i] - voltage[last]).abs() <= stats.wander();
    let mut found: Vec<(usize, Fault)> = Vec::new();
    for setback in steps_where(voltage, |a, b| sign * (a - b) > limit) {
        let near = setback.saturating_sub(MAX_GLITCH)..voltage.len().min(setback + MAX_GLITCH + 2);
        if is_held(setback) && is_held(setback + 1) || load_changes(rows, resumed, load, &near) {
            continue;
        }
        if falls_smoothly(voltage, setback, sign) {
            continue;
        }
        let drop = sign * (voltage[setback] - voltage[setback + 1]);
        // The fewest rows to drop so that the voltage goes on from where it was.
        let continues = |from: usize, to: usize| sign * (voltage[from] - voltage[to]) <= limit;

        let jumps = |to: usize, count: usize| {
            count <= MAX_GLITCH || sign * (voltage[to] - voltage[to - 1]) > MIN_RETURN_JUMP * drop
        };
        let repairs = (1..=longest).flat_map(|count| {
            let (first, next) = (
                setback.checked_sub(count),
                Some(setback + 1 + count).filter(|&i| i < voltage.len()),
            );
            let overshot = first.map_or(count == 1, |first| {
                continues(first, setback + 1) && jumps(first + 1, count)
            });
            let dropped = next.map_or(count == 1, |next| {
                continues(setback, next) && jumps(next, count)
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
    let scatter = SCATTER_SIGMAS * load.sensor_noise();
    let steps =
        |current: Extent| current.range() > scatter.max(MIN_CURRENT_STEP * current.magnitude());
    many_missing
        || !marks_within(resumed, rows, near.clone()).is_empty()
        || rows
            .current
            .get(near.clone())
            .and_then(Extent::of)
            .is_some_and(steps)
}

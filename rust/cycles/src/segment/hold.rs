//! Constant-voltage holds, whose charge would pile up as a false peak at the limit.

use std::ops::Range;

use fastica_numerics::signal::median;

use super::load::{Load, MIN_STEP};
use super::scan::{ranges_between, steps_where};
use super::voltage::VoltageStats;
use crate::records::Selection;

/// A hold ends where the current rises by this fraction of the working current, and by more than
/// its noise explains.
const MIN_RISE: f64 = 0.2;
/// With more rises than this for each row, plus two, the load is a drive cycle and has no hold.
const MAX_RISES_PER_ROW: f64 = 0.02;
/// A step between two rows, and a fall of the level, are real above this many standard deviations
/// of the current's noise.
const STEP_SIGMAS: f64 = 8.0;
const FALL_SIGMAS: f64 = 4.0;
/// The final voltage is the median of this many rows. The last few may already sag as the charger
/// switches off.
const FINAL_ROWS: usize = 3;
const MAX_SAGGING_ROWS: usize = 2;
/// The full current and the voltage limit are each the median of one row and this many beside it.
const LEVEL_ROWS: usize = 8;
/// The current is full down to this fraction, and must fall by this fraction in a hold.
const FULL_CURRENT: f64 = 0.998;
const MIN_FALL: f64 = 0.04;
/// A taper is gradual if no single step is this fraction of its fall.
const MAX_STEP_OF_FALL: f64 = 0.7;
/// A hold is clear if the voltage stays within this fraction of the band that a charger allows,
/// while the current falls by this fraction.
const CLEAR_BAND: f64 = 0.3;
const CLEAR_FALL: f64 = 0.5;
/// Up to this many rows at the end are too few to tell a hold from a step, and count as a hold.
const MAX_SPARSE_ROWS: usize = 3;
/// A hold between two currents has at least this many rows.
const MIN_INNER_ROWS: usize = 5;
/// A hold starts before the current falls by at most this many times the rows of the taper.
const MAX_LEAD: usize = 4;

/// Steps of constant current can be told from a taper if they fall by this many standard
/// deviations.
const STAIRS_SIGMAS: f64 = 12.0;
/// The current is at one level within this fraction of the fall, plus this many standard
/// deviations.
const LEVEL_OF_FALL: f64 = 0.1;
const LEVEL_SIGMAS: f64 = 2.0;
/// The last level is a constant current if it is this fraction of the first, and carries this
/// fraction of the charge. A taper is level only at a low current that carries little.
const MIN_LAST_LEVEL: f64 = 0.25;
const MIN_LAST_LEVEL_CHARGE: f64 = 0.4;
/// But it is a taper if it still falls two rows after its largest fall, by this fraction of that.
const MIN_DECAY: f64 = 0.01;
/// Several sudden drops are stairs if they make up this fraction of the fall, and end above this
/// fraction of the full current. A drop is sudden if it is `STEP_SIGMAS` times the fall after it.
const MIN_DROPS_OF_FALL: f64 = 0.8;
const MIN_LAST_STAIR: f64 = 0.1;

/// Without a current, a hold has this many times the charge per volt of the approach to it. The
/// approach is this many bands wide, and the whole segment at least twice that.
const MIN_PILE_UP: f64 = 3.0;
const APPROACH_BANDS: f64 = 4.0;
/// In a hold, the last quarter of the rows carries less than this fraction of the first's charge...
const MAX_LATE_CHARGE: f64 = 0.5;
/// ...or the voltage drifts by less than this fraction of its scatter.
const MAX_DRIFT: f64 = 0.3;
/// The narrowest band, as a fraction of the range, for a voltage without noise.
const MIN_BAND: f64 = 1e-6;

/// The charge of a segment's holds, in ampere-hours.
#[derive(Debug, Default)]
pub struct Held {
    pub charge: f64,
    /// How much more the log's integral of the current has for the same rows.
    pub overcount: f64,
    /// The first and last row of each hold, as rows of the log.
    pub rows: Vec<[usize; 2]>,
}

/// By how much the trapezoid rule overcounts the charge of a hold. The current decays there, and a
/// cycler may log a row only after it has fallen by half.
pub fn overcount(rows: &Selection, hold: &Range<usize>) -> f64 {
    if !rows.has_current() {
        return 0.0;
    }
    let (current, charge) = (&rows.current[hold.clone()], &rows.capacity[hold.clone()]);
    let excess = |i: usize| {
        let (from, to) = (current[i].abs(), current[i + 1].abs());
        let exponential_mean = (from - to) / (from / to).ln();
        (charge[i + 1] - charge[i]) * (1.0 - 2.0 * exponential_mean / (from + to))
    };
    let falls = steps_where(current, |a, b| b.abs() < (1.0 - MIN_FALL) * a.abs());
    falls.into_iter().map(excess).sum()
}

/// Rows of one load, between two rises of the current.
struct Stage<'a> {
    voltage: &'a [f64],
    current: &'a [f64],
    charge: &'a [f64],
    /// The standard deviation of the current's noise.
    noise: f64,
    /// Whether the segment ends with it.
    is_last: bool,
}

/// The holds among `rows`, ascending. Each starts at the last row that was not yet held.
pub fn holds(rows: &Selection, sign: f64, load: Load, stats: VoltageStats) -> Vec<Range<usize>> {
    if load.constant || rows.len() < 2 {
        return Vec::new();
    }
    if !rows.has_current() {
        return pile_up(&rows.voltage, &rows.capacity, sign, stats)
            .into_iter()
            .collect();
    }
    // A hold ends with the segment, or where the current is raised again.
    let rise = (MIN_RISE * load.working).max(STEP_SIGMAS * load.noise);
    let mut rises = steps_where(&rows.current, |a, b| b.abs() - a.abs() > rise);

    if rises.len() > (MAX_RISES_PER_ROW * rows.len() as f64) as usize + 2 {
        rises.clear();
    }
    let stages = ranges_between(rows.len(), rises);
    let hold_of = |stage: Range<usize>| {
        let current = &rows.current[stage.clone()];
        // In a few rows, a quick taper would pass for noise. But noise does not only fall.
        let only_falls =
            steps_where(current, |a, b| b.abs() > a.abs() * (1.0 + MIN_STEP)).is_empty();
        let rows = Stage {
            voltage: &rows.voltage[stage.clone()],
            current,
            charge: &rows.capacity[stage.clone()],
            noise: if only_falls { 0.0 } else { load.noise },
            is_last: stage.end == rows.len(),
        };
        // A stage that is held throughout takes the interval that leads to it as well.
        let start = match taper(rows, sign, stats)? {
            0 => stage.start.saturating_sub(1),
            start => stage.start + start,
        };
        Some(start..stage.end)
    };
    stages.filter_map(hold_of).collect()
}

/// Where the last rows that stay within `band` of the final voltage begin.
fn settled_from(voltage: &[f64], band: f64) -> usize {
    let last = median(&mut voltage[voltage.len().saturating_sub(FINAL_ROWS)..].to_vec());
    voltage
        .iter()
        .rposition(|v| (v - last).abs() > band)
        .map_or(0, |outside| outside + 1)
}

/// The row after which the current tapers off at a steady voltage, to the end of the stage.
fn taper(stage: Stage, sign: f64, stats: VoltageStats) -> Option<usize> {
    let Stage {
        voltage,
        current,
        charge,
        noise,
        is_last,
    } = stage;
    let (len, band) = (voltage.len(), stats.wander());

    let settled = (0..=MAX_SAGGING_ROWS.min(len - 1))
        .map(|sagging| settled_from(&voltage[..len - sagging], band))
        .min()?;
    let level =
        |rows: Range<usize>| median(&mut current[rows].iter().map(|i| i.abs()).collect::<Vec<_>>());
    let full = level(settled.saturating_sub(LEVEL_ROWS)..settled + 1);
    let fall = full - current[len - 1].abs();
    if fall <= MIN_FALL * full + FALL_SIGMAS * noise {
        return None;
    }
    let knee = (settled..len)
        .rfind(|&i| current[i].abs() >= FULL_CURRENT * full)
        .unwrap_or(settled.saturating_sub(1));
    // One large step is a lower current, not a hold; unless the log is too sparse to tell.
    let largest_step = current[knee..]
        .windows(2)
        .map(|pair| pair[0].abs() - pair[1].abs())
        .fold(0.0, f64::max);
    let held = len - 1 - knee;
    // In a coarse log, most of a quick taper lies in its first step; but it goes on falling.
    let second = current[(knee + 2).min(len - 1)].abs();
    let goes_on = second - current[len - 1].abs() > CLEAR_FALL * second + FALL_SIGMAS * noise;
    let gradual = largest_step < MAX_STEP_OF_FALL * fall || goes_on;
    // The charger may take a row or two to settle at the limit.
    let is_near = |v: &f64| (voltage[len - 1] - v).abs() < CLEAR_BAND * band;
    let still =
        is_near(&voltage[knee]) || goes_on && voltage[knee + 1..=knee + 2].iter().any(is_near);
    let clear = still && fall > CLEAR_FALL * full;
    let is_hold = if is_last {
        gradual || clear || held <= MAX_SPARSE_ROWS
    } else {
        gradual && clear && held >= MIN_INNER_ROWS
    };
    if !is_hold || is_stairs(&current[knee..], &charge[knee..], noise) {
        return None;
    }
    // The current is slow to show the hold, so go back to where the voltage reached its limit.
    let limit = median(&mut voltage[knee..len.min(knee + LEVEL_ROWS + 1)].to_vec());
    let below = voltage[..=knee]
        .iter()
        .rposition(|v| sign * (limit - v) > stats.noise);
    // On a plateau that may be long before; a few low readings do not make all of it a hold.
    let reached = below.map_or(0, |below| (below + 1).min(knee));
    Some(reached.max(knee.saturating_sub(LEVEL_ROWS + MAX_LEAD * held)))
}

/// Whether a falling current goes from one constant level to another, rather than tapering. On a
/// plateau, the voltage is steady then too.
fn is_stairs(current: &[f64], charge: &[f64], noise: f64) -> bool {
    let last = current.len() - 1;
    let (full, end) = (current[0].abs(), current[last].abs());
    let fall = full - end;
    let is_off_end = |i: &f64| (i.abs() - end).abs() > LEVEL_OF_FALL * fall + LEVEL_SIGMAS * noise;
    let level_from = current.iter().rposition(is_off_end).map_or(0, |i| i + 1);
    let levels_off = end > MIN_LAST_LEVEL * full
        && level_from + 2 <= last
        && charge[last] - charge[level_from] > MIN_LAST_LEVEL_CHARGE * (charge[last] - charge[0]);
    let sudden_drop = |near: &[f64]| {
        let (drop, later) = (near[0].abs() - near[1].abs(), near[1].abs() - near[4].abs());
        (drop > (LEVEL_OF_FALL * fall).max(STEP_SIGMAS * later.abs().max(noise))).then_some(drop)
    };
    let drops = || current.windows(5).filter_map(sudden_drop);
    let steps_down = || {
        end > MIN_LAST_STAIR * full
            && drops().count() > 1
            && drops().sum::<f64>() > MIN_DROPS_OF_FALL * fall
    };
    fall > STAIRS_SIGMAS * noise && (levels_off && !decays(current) || steps_down())
}

/// Whether the largest fall of the current is followed by ever smaller ones.
fn decays(current: &[f64]) -> bool {
    let falls: Vec<f64> = current
        .windows(2)
        .map(|pair| pair[0].abs() - pair[1].abs())
        .collect();
    let largest = (0..falls.len())
        .max_by(|&a, &b| falls[a].total_cmp(&falls[b]))
        .unwrap_or(0);
    matches!(falls[largest..], [a, b, c, ..] if b > c && c > MIN_DECAY * a)
}

/// With no current to go by: far more charge at the final voltage than on the way to it.
fn pile_up(
    voltage: &[f64],
    charge: &[f64],
    sign: f64,
    stats: VoltageStats,
) -> Option<Range<usize>> {
    let (last, band) = (voltage.len() - 1, stats.wander());
    let within = |band: f64| {
        let settled = settled_from(voltage, band).min(last);
        let approach = settled_from(voltage, APPROACH_BANDS * band).min(settled.saturating_sub(1));
        let per_band = (charge[settled] - charge[approach]) * band
            / (voltage[settled] - voltage[approach]).abs();
        let piled = stats.extent.range() > 2.0 * APPROACH_BANDS * band
            && charge[last] - charge[settled] > MIN_PILE_UP * per_band;
        piled.then_some(settled)
    };
    // A plateau piles up too, but it slopes, and its charge per row does not fall.
    let slows_down = |&settled: &usize| {
        let quarter = (last - settled) / 4;
        charge[last] - charge[last - quarter]
            < MAX_LATE_CHARGE * (charge[settled + quarter] - charge[settled])
    };
    let is_level = |&settled: &usize| {
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let (early, late) = voltage[settled..].split_at((last - settled).div_ceil(2));
        sign * (mean(late) - mean(early)) <= MAX_DRIFT * stats.scatter()
    };
    let tight = stats.scatter().max(MIN_BAND * stats.extent.range());
    if within(band).is_some_and(|settled| slows_down(&settled)) {
        // Then the rows are evenly timed, and the charge of each stands for its current.
        let flow: Vec<f64> = (0..=last)
            .map(|i| charge[i.max(1)] - charge[i.max(1) - 1])
            .collect();
        let stage = Stage {
            voltage,
            current: &flow,
            charge,
            noise: 0.0,
            is_last: true,
        };
        if let Some(start) = taper(stage, sign, stats) {
            return Some(start..voltage.len());
        }
    }
    // Most of the charge at one level is rather a flat plateau under a coarse logger.
    let is_minor = |&settled: &usize| charge[last] - charge[settled] < charge[settled] - charge[0];
    let settled = within(band)
        .filter(slows_down)
        .or_else(|| within(tight).filter(is_level).filter(is_minor))?;
    let limit = median(&mut voltage[settled..].to_vec());
    let reached = voltage[settled..]
        .iter()
        .position(|v| sign * (limit - v) <= 0.0)?;
    Some(settled + reached..voltage.len())
}

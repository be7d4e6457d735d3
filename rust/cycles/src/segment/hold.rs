//! Constant-voltage holds, whose charge would pile up as a false peak at the limit.

use std::ops::Range;

use fastica_numerics::signal::median;

use super::load::Load;
use super::scan::{pieces, steps_where};
use super::voltage::VoltageStats;
use crate::records::Selection;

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
    let rise = (0.2 * load.working).max(8.0 * load.noise);
    let mut rises = steps_where(&rows.current, |a, b| b.abs() - a.abs() > rise);
    // A drive cycle eases off all the time, and that is no hold.
    if rises.len() > rows.len() / 50 + 2 {
        rises.clear();
    }
    let stages = pieces(rows.len(), rises);
    let hold_of = |stage: Range<usize>| {
        let rows = Stage {
            voltage: &rows.voltage[stage.clone()],
            current: &rows.current[stage.clone()],
            charge: &rows.capacity[stage.clone()],
            noise: load.noise,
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
    let last = median(&mut voltage[voltage.len().saturating_sub(3)..].to_vec());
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
    // The very last rows may already sag as the charger switches off.
    let settled = (0..=2.min(len - 1))
        .map(|sagging| settled_from(&voltage[..len - sagging], band))
        .min()?;
    let level =
        |rows: Range<usize>| median(&mut current[rows].iter().map(|i| i.abs()).collect::<Vec<_>>());
    let full = level(settled.saturating_sub(8)..settled + 1);
    let fall = full - current[len - 1].abs();
    if fall <= 0.04 * full + 4.0 * noise {
        return None;
    }
    let knee = (settled..len)
        .rfind(|&i| current[i].abs() >= 0.998 * full)
        .unwrap_or(settled.saturating_sub(1));
    // One large step is a lower current, not a hold; unless the log is too sparse to tell.
    let largest_step = current[knee..]
        .windows(2)
        .map(|pair| pair[0].abs() - pair[1].abs())
        .fold(0.0, f64::max);
    let (held, gradual) = (len - 1 - knee, largest_step < 0.7 * fall);
    let still = (voltage[len - 1] - voltage[knee]).abs() < 0.3 * band;
    let plain = still && fall > 0.5 * full;
    let is_hold = if is_last {
        gradual || plain || held <= 3
    } else {
        gradual && plain && held >= 5
    };
    if !is_hold || is_stairs(&current[knee..], &charge[knee..], noise) {
        return None;
    }
    // The current is slow to show the hold, so go back to where the voltage reached its limit.
    let limit = median(&mut voltage[knee..len.min(knee + 9)].to_vec());
    let below = voltage[..=knee]
        .iter()
        .rposition(|v| sign * (limit - v) > stats.noise);
    // On a plateau that may be long before; a few low readings do not make all of it a hold.
    let reached = below.map_or(0, |below| (below + 1).min(knee));
    Some(reached.max(knee.saturating_sub(8 + 4 * held)))
}

/// Whether a falling current goes from one constant level to another, rather than tapering. On a
/// plateau, the voltage is steady then too.
fn is_stairs(current: &[f64], charge: &[f64], noise: f64) -> bool {
    let last = current.len() - 1;
    let (full, end) = (current[0].abs(), current[last].abs());
    let fall = full - end;
    let is_off_end = |i: &f64| (i.abs() - end).abs() > 0.1 * fall + 2.0 * noise;
    let level_from = current.iter().rposition(is_off_end).map_or(0, |i| i + 1);
    let levels_off = end > 0.25 * full
        && level_from + 2 <= last
        && charge[last] - charge[level_from] > 0.4 * (charge[last] - charge[0]);
    let lone_drop = |near: &[f64]| {
        let (drop, later) = (near[0].abs() - near[1].abs(), near[1].abs() - near[4].abs());
        (drop > (0.1 * fall).max(8.0 * later.abs().max(noise))).then_some(drop)
    };
    let drops = || current.windows(5).filter_map(lone_drop);
    let steps_down =
        || end > 0.1 * full && drops().count() > 1 && drops().sum::<f64>() > 0.8 * fall;
    fall > 12.0 * noise && (levels_off || steps_down())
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
        let approach = settled_from(voltage, 4.0 * band).min(settled.saturating_sub(1));
        let per_band = (charge[settled] - charge[approach]) * band
            / (voltage[settled] - voltage[approach]).abs();
        let piled =
            stats.extent.range() > 8.0 * band && charge[last] - charge[settled] > 3.0 * per_band;
        piled.then_some(settled)
    };
    // A plateau piles up too, but it slopes, and charge does not dwindle from row to row on it.
    let dwindles = |&settled: &usize| {
        let quarter = (last - settled) / 4;
        charge[last] - charge[last - quarter] < 0.5 * (charge[settled + quarter] - charge[settled])
    };
    let is_level = |&settled: &usize| {
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let (early, late) = voltage[settled..].split_at((last - settled).div_ceil(2));
        sign * (mean(late) - mean(early)) <= 0.3 * stats.scatter()
    };
    let tight = stats.scatter().max(1e-6 * stats.extent.range());
    if within(band).is_some_and(|settled| dwindles(&settled)) {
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
        .filter(dwindles)
        .or_else(|| within(tight).filter(is_level).filter(is_minor))?;
    let limit = median(&mut voltage[settled..].to_vec());
    let reached = voltage[settled..]
        .iter()
        .position(|v| sign * (limit - v) <= 0.0)?;
    Some(settled + reached..voltage.len())
}

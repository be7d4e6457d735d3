//! Pauses and pulses that disturb the voltage of an otherwise steady segment.
//!
//! Their rows are left out and their charge is kept, so the curve runs straight across them.

use std::ops::Range;

use super::load::{Load, NOISY_REST};
use super::scan::{ranges_between, steps_where};
use super::voltage::VoltageStats;
use crate::fault::Fault;
use crate::records::Selection;

/// With more pauses and pulses than this, or more of the charge in pulses, the current varies.
const MAX_DISTURBANCES: usize = 2;
const MAX_CHARGE: f64 = 0.05;
/// A transient lasts this many times as long as the voltage takes to get back to where it was.
const SETTLING: f64 = 3.0;
/// But it is over once the voltage has gained twice what it was thrown off by. On a plateau, getting back
/// takes so long that three times as long would cover real features.
const MAX_GAIN_OF_SETBACK: f64 = 2.0;
/// A row belongs to a pulse if its current is this fraction off the working current, and this many
/// standard deviations of the noise.
const MIN_PULSE: f64 = 0.03;
const PULSE_SIGMAS: f64 = 6.0;
/// The voltage must be back within this fraction of the rows; if not, the change is a lasting one.
const MAX_RECOVERY: f64 = 0.05;

/// The current steps into and out of a pause by at least this factor. A taper changes gradually.
const MIN_PAUSE_STEP: f64 = 3.0;
/// In a pause it stays level, within this fraction and this many standard deviations.
const LEVEL_TOLERANCE: f64 = 0.3;
const LEVEL_SIGMAS: f64 = 4.0;
/// A low current is a pause if the voltage relaxes under it by this fraction, over this many rows...
const MIN_RELAXATION: f64 = 0.002;
const MIN_RELAXING_ROWS: usize = 10;
/// ...or if the load follows, and the current and its charge are below these fractions of the
/// working current and of the half cycle's charge. Anything more is a stage of the charge.
const MAX_PAUSE_CURRENT: f64 = 0.08;
const MAX_PAUSE_CHARGE: f64 = 0.03;

/// The pauses of a half cycle in which a little current still flows, as from a sensor's offset or
/// a trickle charger. The voltage is near rest then, and their charge would pile up there.
pub fn low_current_pauses(rows: &Selection, sign: f64, load: Load) -> Vec<Range<usize>> {
    if load.constant {
        return Vec::new();
    }
    let (voltage, current, net) = (&rows.voltage, &rows.current, &rows.capacity);
    let is_low = |value: f64| value.abs() < NOISY_REST * load.working;
    let is_pause = |run: &Range<usize>| {
        let (first, last) = (run.start, run.end - 1);
        let level = current[run.start.midpoint(run.end)].abs();
        let is_sudden = |beside: usize| current[beside].abs() > MIN_PAUSE_STEP * level;
        let is_level = (current[last.min(first + 1)] - current[last]).abs()
            <= LEVEL_TOLERANCE * level + LEVEL_SIGMAS * load.noise;
        let relaxes = first > 0
            && run.len() >= MIN_RELAXING_ROWS
            && sign * (voltage[first - 1] - voltage[last]) > MIN_RELAXATION * voltage[last].abs()
            && sign * (voltage[first] - voltage[last]) >= 0.0;
        let is_slight = run.end < rows.len()
            && is_sudden(run.end)
            && (first == 0 || is_sudden(first - 1))
            && level < MAX_PAUSE_CURRENT * load.working
            && (net[last] - net[first]).abs()
                < MAX_PAUSE_CHARGE * (net[net.len() - 1] - net[0]).abs();
        is_low(current[first]) && is_level && (relaxes || is_slight)
    };
    let edges = steps_where(current, |a, b| is_low(a) != is_low(b));
    ranges_between(rows.len(), edges).filter(is_pause).collect()
}

/// The rows of a pause or a pulse, and of the recovery after it. `resumed` are the indices at which
/// the load came back after a pause.
pub fn disturbances(
    rows: &Selection,
    resumed: &[usize],
    sign: f64,
    load: Load,
    stats: VoltageStats,
) -> Vec<(usize, Fault)> {
    let (voltage, charge, len) = (&rows.voltage, &rows.capacity, rows.len());
    let mut found: Vec<Range<usize>> = resumed.iter().map(|&i| i..i).collect();
    if !load.constant && rows.has_current() {
        let band = (MIN_PULSE * load.working).max(PULSE_SIGMAS * load.noise);
        let off = |current: f64| (current.abs() - load.working).abs() > band;
        let edges = steps_where(&rows.current, |a, b| off(a) != off(b));
        let pulses: Vec<_> = ranges_between(len, edges)
            .filter(|run| off(rows.current[run.start]))
            .collect();
        let passed: f64 = pulses
            .iter()
            .map(|run| charge[run.end - 1] - charge[run.start])
            .sum();
        if passed > MAX_CHARGE * charge[len - 1] {
            return Vec::new();
        }
        found.extend(
            pulses
                .into_iter()
                .filter(|run| run.start > 0 && run.end < len),
        );
    }
    let falls_back = |to: usize| sign * (voltage[to - 1] - voltage[to]) > stats.scatter();
    found.retain(|run| falls_back(run.start) || falls_back(run.end));
    if found.len() > MAX_DISTURBANCES {
        return Vec::new();
    }
    let with_recovery = |run: Range<usize>| {
        let after = &voltage[run.end..len.min(run.end + (MAX_RECOVERY * len as f64) as usize + 2)];
        let regained = after
            .iter()
            .position(|v| sign * (v - voltage[run.start - 1]) >= 0.0)?;
        let trough =
            (0..after.len()).min_by(|&a, &b| (sign * after[a]).total_cmp(&(sign * after[b])))?;
        // By charge, as a logger that waits for the voltage to move crowds its rows here.
        let (from, back) = (charge[run.end], charge[run.end + regained.max(trough)]);
        let settled = charge.partition_point(|&q| q < from + SETTLING * (back - from));
        let before = voltage[run.start - 1];
        let setback = (sign * (before - after[trough])).max(sign * (before - voltage[run.start]));
        let setback = setback.max(sign * (voltage[run.end.max(1) - 1] - before));
        let is_beyond =
            |v: &f64| sign * (v - before) > MAX_GAIN_OF_SETBACK * setback.max(stats.scatter());
        let recovering =
            run.end + regained.max(trough)..settled.clamp(run.end + regained.max(trough), len - 1);
        let over = recovering.clone().find(|&i| is_beyond(&voltage[i]));
        Some(run.start..over.unwrap_or(recovering.end))
    };
    let mut indices: Vec<usize> = found
        .into_iter()
        .filter_map(with_recovery)
        .flatten()
        .collect();
    indices.sort_unstable();
    indices.dedup();
    indices
        .into_iter()
        .map(|i| (i, Fault::Disturbance))
        .collect()
}

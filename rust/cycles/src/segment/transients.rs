//! Transients: pauses and pulses that disturb the voltage of an otherwise steady segment.
//!
//! Their rows are left out and their charge is kept, so the curve runs straight across them.

use std::ops::Range;

use super::load::Load;
use super::scan::{ranges_between, steps_where};
use super::voltage::VoltageStats;
use crate::fault::Fault;
use crate::records::Selection;

/// With more pauses and pulses than this, or more of the charge in pulses, the current varies.
const MAX_DISTURBANCES: usize = 2;
const MAX_CHARGE: f64 = 0.05;
/// A transient lasts this many times as long as the voltage takes to get back to where it was.
const SETTLING: f64 = 3.0;
/// A row belongs to a pulse if its current is this fraction off the working current, and this many
/// standard deviations of the noise.
const MIN_PULSE: f64 = 0.03;
const PULSE_SIGMAS: f64 = 6.0;
/// The voltage must be back within this fraction of the rows; if not, the change is a lasting one.
const MAX_RECOVERY: f64 = 0.05;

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
        Some(run.start..settled.clamp(run.end, len - 1))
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

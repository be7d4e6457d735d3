//! Stretches of an otherwise steady segment whose voltage does not show the cell's state.
//!
//! Their rows are left out and their charge is kept, so the curve runs straight across them.

use std::ops::Range;

use super::load::Load;
use super::scan::{pieces, steps_where};
use super::voltage::VoltageStats;
use crate::fault::Fault;
use crate::records::Selection;

/// With more pauses and pulses than this, or more of the charge in pulses, the current varies.
const MAX_DISTURBANCES: usize = 2;
const MAX_CHARGE: f64 = 0.05;
/// A transient lasts this many times as long as the voltage takes to get back to where it was.
const SETTLING: f64 = 3.0;
/// A reading that is repeated this often and then leaps is stale, even if it happens only once.
const LONE_REPEATS: usize = 12;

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
        let band = (0.03 * load.working).max(6.0 * load.noise);
        let off = |current: f64| (current.abs() - load.working).abs() > band;
        let edges = steps_where(&rows.current, |a, b| off(a) != off(b));
        let pulses: Vec<_> = pieces(len, edges)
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
        let after = &voltage[run.end..len.min(run.end + len / 20 + 2)];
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

/// Repeats of a reading that was not refreshed, which show in the leap that ends them.
pub fn stale(rows: &Selection, sign: f64, stats: VoltageStats) -> Vec<(usize, Fault)> {
    let voltage = &rows.voltage[..];
    let leap = 2.5 * stats.resolution();
    let repeats_up_to = |last: usize| {
        let earlier = voltage[..last]
            .iter()
            .rev()
            .take_while(|&&v| v == voltage[last]);
        last + 1 - earlier.count()..last + 1
    };
    let before_leaps = steps_where(voltage, |a, b| sign * (b - a) > leap).into_iter();
    let mut repeats: Vec<Range<usize>> = before_leaps
        .map(repeats_up_to)
        .filter(|run| !run.is_empty())
        .collect();
    // Noise also repeats a value by chance before a leap, but seldom, and not for long; and a
    // row that is logged twice carries no charge.
    let passed = |run: &Range<usize>| rows.capacity[run.end - 1] - rows.capacity[run.start - 1];
    if 8.0 * repeats.iter().map(passed).sum::<f64>() > rows.capacity[rows.len() - 1] {
        repeats = steps_where(voltage, |a, b| a != b)
            .into_iter()
            .map(repeats_up_to)
            .collect();
    } else {
        repeats.retain(|run| run.len() >= LONE_REPEATS);
    }
    repeats
        .into_iter()
        .flatten()
        .map(|i| (i, Fault::Stale))
        .collect()
}

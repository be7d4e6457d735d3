//! Sweeps and staircases, in which the cycler sets the voltage and the current follows it.
//!
//! In cyclic voltammetry and in a potentiostatic titration (PITT), the changes of the current are
//! the measurement. They are neither steps to correct for nor holds to cut out.

use std::ops::Range;

use fastica_numerics::signal::{Extent, probes};
use fastica_numerics::vector::extent;

use super::load::Load;
use super::scan::{ranges_between, steps_where};
use super::voltage::VoltageStats;
use crate::records::Selection;

/// The current of a sweep or a staircase varies by at least this fraction of its highest value.
const MIN_VARIATION: f64 = 0.4;
/// The sweep, or the steps, carry at least this fraction of the segment's charge.
const MIN_CHARGE: f64 = 0.6;

/// A sweep stays within this fraction of its range from a straight line in time. No cell does so
/// under a current that varies.
const SWEEP_TOLERANCE: f64 = 0.01;
/// If noise widens that tolerance to this fraction, any curve would pass for straight.
const MAX_SWEEP_TOLERANCE: f64 = 0.04;
const SWEEP_PROBES: usize = 32;

/// A step starts where the current rises by this fraction, and this many times its noise.
const MIN_RISE: f64 = 0.2;
const RISE_SIGMAS: f64 = 6.0;
/// It may take this many rows to reach its voltage.
const MAX_RAMP_ROWS: usize = 2;
/// During a step the current decays below this fraction of its start...
const MAX_DECAY: f64 = 0.8;
/// ...while the voltage moves by less than this fraction of the step's height.
const MAX_DRIFT: f64 = 0.3;
/// Fewer steps are a charge with a few holds.
const MIN_STEPS: usize = 6;

/// Whether the cycler controls the voltage. If it does so in steps, `rows` and their `stats` become
/// those of the line through the steps.
pub fn under_voltage_control(
    rows: &mut Selection,
    sign: f64,
    load: Load,
    stats: &mut VoltageStats,
) -> bool {
    if !rows.has_current() || load.range < MIN_VARIATION * load.working {
        return false;
    }
    let Some(steps) = staircase(rows, sign, load) else {
        return is_sweep(rows, sign, *stats);
    };
    // The charge of a step is spread evenly from half a step below it to half a step above it.
    let level = |k: usize| rows.voltage[steps[k].end - 1];
    let half_step = |k: usize| {
        let k = k.min(steps.len() - 2);
        0.5 * (level(k + 1) - level(k))
    };
    let mut voltage = rows.voltage.to_vec();
    voltage[0] -= half_step(0);
    (0..steps.len()).for_each(|k| voltage[steps[k].end - 1] += half_step(k));
    rows.records.voltage = voltage.into();
    rows.remove_runs(
        steps
            .into_iter()
            .map(|step| step.start.max(1)..step.end - 1),
    );
    // The voltages were set, so their even spacing is no rounding.
    stats.quantization = None;
    stats.extent = Extent::of(&rows.voltage).unwrap_or(stats.extent);
    true
}

/// The rows of each step, if the segment is a staircase.
fn staircase(rows: &Selection, sign: f64, load: Load) -> Option<Vec<Range<usize>>> {
    let (voltage, current, charge) = (&rows.voltage, &rows.current, &rows.capacity);
    let mut rises = steps_where(current, |a, b| {
        b.abs() > (1.0 + MIN_RISE) * a.abs() + RISE_SIGMAS * load.sensor_noise()
    });
    rises.dedup_by(|later, earlier| *later <= *earlier + MAX_RAMP_ROWS);
    if rises.len() + 1 < MIN_STEPS {
        return None;
    }
    let is_step = |rows: &Range<usize>| {
        let (settled, last) = (
            rows.start + rows.len().div_ceil(4).min(MAX_RAMP_ROWS),
            rows.end - 1,
        );
        let height = match rows.start {
            0 => voltage.get(rows.end).map_or(0.0, |v| v - voltage[last]),
            first => voltage[last] - voltage[first - 1],
        };
        let highest = || {
            current[rows.clone()]
                .iter()
                .fold(0.0, |a: f64, b| a.max(b.abs()))
        };
        settled < last
            && (voltage[last] - voltage[settled]).abs() < MAX_DRIFT * sign * height
            && current[last].abs() < MAX_DECAY * highest()
    };
    let steps: Vec<_> = ranges_between(rows.len(), rises).filter(is_step).collect();
    let passed = |step: &Range<usize>| charge[step.end - 1] - charge[step.start.max(1) - 1];
    let in_steps = steps.iter().map(passed).sum::<f64>() / (charge[rows.len() - 1] - charge[0]);
    (steps.len() >= MIN_STEPS && in_steps > MIN_CHARGE).then_some(steps)
}

/// Whether the voltage runs straight in time between its extremes, while the current varies. Just
/// after a sweep turns, the current has not yet changed its sign, so those rows do not count.
fn is_sweep(rows: &Selection, sign: f64, stats: VoltageStats) -> bool {
    let (voltage, time, charge) = (&rows.voltage, &rows.time, &rows.capacity);
    let mut ends = [stats.extent.min, stats.extent.max];
    ends.rotate_left(usize::from(sign < 0.0));
    let first = voltage.iter().position(|&v| v == ends[0]).unwrap_or(0);
    let last = voltage.iter().rposition(|&v| v == ends[1]).unwrap_or(0);
    if last <= first + SWEEP_PROBES / 2 {
        return false;
    }
    let rate = (voltage[last] - voltage[first]) / (time[last] - time[first]);
    let tolerance = SWEEP_TOLERANCE * stats.extent.range() + stats.scatter();
    let probed = || probes(last - first, SWEEP_PROBES).map(|i| first + i);
    let is_on_line =
        |i: usize| (voltage[i] - voltage[first] - rate * (time[i] - time[first])).abs() < tolerance;
    let varies = || {
        let [low, high] = extent(&probed().map(|i| rows.current[i].abs()).collect::<Vec<_>>());
        high - low > MIN_VARIATION * high
    };
    charge[last] - charge[first] > MIN_CHARGE * (charge[rows.len() - 1] - charge[0])
        && tolerance < MAX_SWEEP_TOLERANCE * stats.extent.range()
        && probed().all(is_on_line)
        && varies()
}

//! The conditions of a segment: its temperature, its state of charge, and the cell's resistance.

use super::soc::BmsCapacity;
use super::totals::Span;
use super::voltage::VoltageStats;
use crate::records::{Sample, Selection};
use crate::thermal::is_temperature;

/// The mean temperature is that of the readings at this many equal shares of the charge.
const TEMPERATURE_PROBES: usize = 16;
/// A value at the start or the end of a segment is read within this fraction of its rows.
const END_FRACTION: f64 = 0.1;
/// A step of the voltage shows the resistance if it was logged within this many seconds...
const MAX_STEP_DELAY: f64 = 60.0;
/// ...and is this many times the scatter, and the drift of the voltage in as long a time.
const MIN_STEP_FACTOR: f64 = 2.0;
/// A step of over this many times the voltage comes from a placeholder such as 65535. So does a
/// step from 0 V to over this many volts; only a symmetric cell rests at 0 V.
const MAX_STEP_OF_VOLTAGE: f64 = 3.0;
const MIN_CELL_VOLTAGE: f64 = 1.0;

/// The state of the cell during a segment. NaN where the log does not tell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Conditions {
    /// The mean over the charge, in degrees Celsius.
    pub temperature: f64,
    pub start_temperature: f64,
    /// The logged state of charge in the first and last row, in percent.
    pub soc: [f64; 2],
    pub bms: BmsCapacity,
    /// The step of the voltage over the step of the current at the start, in ohms.
    pub start_resistance: f64,
}

impl Conditions {
    /// `rows` are the segment's rows under load.
    pub(super) fn of(span: &Span, rows: &Selection, stats: Option<VoltageStats>) -> Self {
        let [first, last] = span.loaded.map(|index| span.log.rows.row(index));
        let ends = |column: &[f64], is_valid: fn(f64) -> bool| {
            let values = column.get(first..=last).unwrap_or_default().iter().copied();
            let near = 1 + (END_FRACTION * values.len() as f64) as usize;
            let from_start = values.clone().take(near).find(|&value| is_valid(value));
            let from_end = values.rev().take(near).find(|&value| is_valid(value));
            [from_start, from_end].map(|value| value.unwrap_or(f64::NAN))
        };
        Self {
            temperature: mean_temperature(rows),
            start_temperature: ends(&span.log.source.temperature, is_temperature)[0],
            soc: ends(&span.log.source.soc, |soc| (0.0..=100.0).contains(&soc)),
            bms: BmsCapacity::of(span),
            start_resistance: stats
                .and_then(|stats| start_resistance(span, stats))
                .unwrap_or(f64::NAN),
        }
    }
}

fn mean_temperature(rows: &Selection) -> f64 {
    let (Some(last), charge) = (rows.temperature.len().checked_sub(1), &rows.capacity) else {
        return f64::NAN;
    };
    let at_share = |k: usize| {
        let passed = (k as f64 + 0.5) / TEMPERATURE_PROBES as f64 * (charge[last] - charge[0]);
        rows.temperature[charge.partition_point(|q| q - charge[0] < passed).min(last)]
    };
    let readings = (0..TEMPERATURE_PROBES)
        .map(at_share)
        .filter(|&value| is_temperature(value));
    let (count, sum) = readings.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    sum / count
}

fn start_resistance(span: &Span, stats: VoltageStats) -> Option<f64> {
    let (log, [first, last]) = (span.log, span.loaded);
    let (before, after) = (log.sample_before(first), log.sample(first));
    let next = log.sample(last.min(first + 1));
    let share_of_interval = (after.time - before.time) / (next.time - after.time);
    let drift = (next.voltage - after.voltage).abs() * share_of_interval.min(1.0);
    let step = step_to_load(span, before, after, stats)?;
    let is_resolved = step > MIN_STEP_FACTOR * drift;
    is_resolved.then(|| step / (after.current - before.current).abs())
}

/// Whether the voltage steps the same way as the current where the load starts, or else where it
/// ends. That confirms the sign of the current, whatever the voltage does in between.
pub(super) fn confirms_sign(span: &Span, stats: VoltageStats) -> bool {
    let (log, [first, last]) = (span.log, span.loaded);
    let at_end = || {
        let after = (last + 1 < log.rows.len()).then(|| log.sample(last + 1))?;
        step_to_load(span, after, log.sample(last), stats)
    };
    let at_start = step_to_load(span, log.sample_before(first), log.sample(first), stats);
    at_start.or_else(at_end).is_some_and(|step| step > 0.0)
}

/// The step of the voltage from a row without the segment's load to the `loaded` row beside it,
/// positive in the segment's direction; `None` if the log does not show one.
fn step_to_load(span: &Span, other: Sample, loaded: Sample, stats: VoltageStats) -> Option<f64> {
    let step = span.sign * (loaded.voltage - other.voltage);
    let sizes = MIN_STEP_FACTOR * stats.scatter()..MAX_STEP_OF_VOLTAGE * stats.extent.magnitude();
    let is_shown = (loaded.time - other.time).abs() <= MAX_STEP_DELAY
        && span.sign * other.current <= span.load.rest()
        && sizes.contains(&step.abs())
        && (other.voltage != 0.0 || stats.extent.magnitude() < MIN_CELL_VOLTAGE);
    is_shown.then_some(step)
}

//! The conditions of a segment: its temperature, its state of charge, and the cell's resistance.

use super::totals::Span;
use super::voltage::VoltageStats;
use crate::records::Selection;
use crate::thermal::is_temperature;

/// The mean temperature is that of the readings at this many equal shares of the charge.
const TEMPERATURE_PROBES: usize = 16;
/// A value at the start or the end of a segment is read within this fraction of its rows.
const END_FRACTION: f64 = 0.1;
/// A step of the voltage shows the resistance if it was logged within this many seconds...
const MAX_STEP_DELAY: f64 = 60.0;
/// ...and is this many times the scatter, and the drift of the voltage in as long a time.
const MIN_STEP_FACTOR: f64 = 2.0;

/// The state of the cell during a segment. NaN where the log does not tell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Conditions {
    /// The mean over the charge, in degrees Celsius.
    pub temperature: f64,
    pub start_temperature: f64,
    /// The logged state of charge in the first and last row, in percent.
    pub soc: [f64; 2],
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
    let delay = after.time - before.time;
    let step = span.sign * (after.voltage - before.voltage);
    let drift = (next.voltage - after.voltage).abs() * (delay / (next.time - after.time)).min(1.0);
    let is_resolved = (0.0..=MAX_STEP_DELAY).contains(&delay)
        && span.sign * before.current <= span.load.rest()
        && step > MIN_STEP_FACTOR * drift.max(stats.scatter())
        // A placeholder such as 0 V in the row before is no step.
        && step < stats.extent.magnitude().max(stats.extent.range())
        && before.voltage != 0.0;
    is_resolved.then(|| step / (after.current - before.current).abs())
}

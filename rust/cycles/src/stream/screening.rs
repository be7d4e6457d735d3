//! A quick test for logs that need none of the reader's repairs.
//!
//! It is stricter than the reader's own checks, so the reader would not change a log that passes.

use std::ops::Range;

use fastica_numerics::vector::extent;

use super::{CellRows, Cycles};
use crate::Records;
use crate::segment::SECONDS_PER_HOUR;

/// The highest voltage of a DC battery system. Larger values are probably in millivolts.
const MAX_VOLTAGE: f64 = 1500.0;
/// Voltage changes are measured relative to the highest voltage, but at least to that of one cell.
const CELL_VOLTAGE: f64 = 3.5;
/// Under a steady current, the voltage must move by this fraction in the current's direction.
const MIN_SWING: f64 = 0.03;
/// It may move in the opposite direction by this fraction of that distance.
const MAX_AGAINST: f64 = 0.1;
/// The current is steady while it changes by less than this fraction from row to row.
const MAX_STEADY_CHANGE: f64 = 0.1;
/// The reader may ignore voltage steps that are this many times larger than the mean step.
const LARGE_STEP: f64 = 5.0;
/// It may also ignore stretches this short, so they can fail a log but cannot help it to pass.
const SHORT_STRETCH_ROWS: usize = 5;
/// A larger time is an epoch in a smaller unit than seconds.
const MAX_TIME: f64 = 1e10;
/// The reader doubts the units if a volt takes twice this many seconds, or ampere-hours.
const MAX_SECONDS_PER_VOLT: f64 = 1e6;
const MAX_AH_PER_VOLT: f64 = 750.0;
/// Outside this range a temperature is a mark for a dead sensor.
const TEMPERATURES: Range<f64> = -150.0..1000.0;
/// Sums run in this many lanes, so that they are vectorised.
const LANES: usize = 4;

impl CellRows<'_> {
    /// Whether the rows are in order, in volts, and the voltage follows the sign of the current.
    pub fn needs_no_repair(&self) -> bool {
        let runs = self.runs();
        let is_clean = runs.is_sorted_by_key(|(cycle, _)| *cycle)
            && runs
                .iter()
                .all(|(cycle, rows)| *cycle != Some(Cycles::BLANK) && is_clean(rows));
        if !is_clean {
            return false;
        }
        let highest = runs.iter().map(|(_, rows)| extent(&rows.voltage)[1]);
        let highest = highest.fold(CELL_VOLTAGE, f64::max);
        let stretches: Vec<Stretch> = runs.iter().flat_map(|(_, rows)| stretches(rows)).collect();
        let (mut moved, mut moves) = (0.0, 0.0);
        for stretch in &stretches {
            moved += stretch.sum(f64::abs);
            moves += stretch.sum(|step| f64::from(step != 0.0));
        }
        let opposing: f64 = stretches
            .windows(2)
            .map(|pair| pair[0].opposing_jump(&pair[1]))
            .sum();
        let seconds: f64 = stretches.iter().map(|stretch| stretch.seconds).sum();
        let ampere_seconds: f64 = stretches
            .iter()
            .map(|one| one.seconds * one.current.abs())
            .sum();
        let slowest = (seconds / MAX_SECONDS_PER_VOLT)
            .max(ampere_seconds / SECONDS_PER_HOUR / MAX_AH_PER_VOLT);
        let min_swing = (MIN_SWING.max(slowest / CELL_VOLTAGE) * highest).max(2.0 * opposing);
        [f64::INFINITY, LARGE_STEP * moved / moves]
            .into_iter()
            .all(|largest| {
                let (mut along, mut against) = (0.0, 0.0);
                for stretch in &stretches {
                    let drift = stretch.sum(|step| if step.abs() <= largest { step } else { 0.0 });
                    against += (-drift).max(0.0);
                    if stretch.voltage.len() > SHORT_STRETCH_ROWS {
                        along += drift.max(0.0);
                    }
                }
                along > min_swing && against < MAX_AGAINST * along
            })
    }
}

/// Whether every value is finite and plausible, and the time increases.
fn is_clean(rows: &Records) -> bool {
    fn all(values: &[f64], test: impl Fn(f64) -> bool) -> bool {
        values.iter().fold(true, |all, &value| all & test(value))
    }
    rows.has_current()
        && all(&rows.time, |time| time.abs() < MAX_TIME)
        && all(&rows.current, f64::is_finite)
        && all(&rows.temperature, |value| TEMPERATURES.contains(&value))
        && all(&rows.voltage, |voltage| {
            0.0 < voltage && voltage < MAX_VOLTAGE
        })
        && rows.time.is_sorted_by(|earlier, later| earlier < later)
}

/// Rows under a steady current.
struct Stretch<'a> {
    voltage: &'a [f64],
    current: f64,
    seconds: f64,
}

impl Stretch<'_> {
    /// How far the voltage jumps against the change of the current, up to the `next` stretch.
    fn opposing_jump(&self, next: &Self) -> f64 {
        let jump = next.voltage[0] - self.voltage[self.voltage.len() - 1];
        if jump * (next.current - self.current) < 0.0 {
            jump.abs()
        } else {
            0.0
        }
    }

    /// Sums a term for each step of the voltage, which is positive where the current drives it.
    fn sum(&self, term: impl Fn(f64) -> f64) -> f64 {
        let term = |earlier: f64, later: f64| term(self.current.signum() * (later - earlier));
        let (earlier, rest) = self.voltage[..self.voltage.len() - 1].as_chunks::<LANES>();
        let (later, later_rest) = self.voltage[1..].as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for (earlier, later) in earlier.iter().zip(later) {
            for lane in 0..LANES {
                sums[lane] += term(earlier[lane], later[lane]);
            }
        }
        let rest = rest
            .iter()
            .zip(later_rest)
            .map(|(&one, &next)| term(one, next));
        sums.into_iter().chain(rest).sum()
    }
}

fn stretches<'a>(rows: &'a Records) -> impl Iterator<Item = Stretch<'a>> {
    let (mut voltages, mut times) = (&rows.voltage[..], &rows.time[..]);
    let steady = rows
        .current
        .chunk_by(|earlier, later| (later - earlier).abs() < MAX_STEADY_CHANGE * later.abs());
    steady.filter_map(move |current| {
        let time = times.split_off(..current.len())?;
        Some(Stretch {
            voltage: voltages.split_off(..current.len())?,
            current: current[0],
            seconds: if current[0] == 0.0 {
                0.0
            } else {
                time[time.len() - 1] - time[0]
            },
        })
    })
}

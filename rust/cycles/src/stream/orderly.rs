//! A quick screen for logs that need none of the reader's repairs.
//!
//! It is stricter than the reader's own checks, so a log that passes is one that they would leave
//! as it is.

use super::{Cycles, Piece};
use crate::Records;

const HIGHEST_VOLTAGE: f64 = 1500.0;
/// Swings are measured against the highest voltage, or against that of one cell if it is lower.
const CELL_VOLTAGE: f64 = 3.5;
/// Under a steady current the voltage must move this far with it, and hardly against it.
const MIN_SWING: f64 = 0.03;
const MAX_AGAINST: f64 = 0.1;
/// The current is steady while it changes by less than this fraction from row to row.
const STEADY: f64 = 0.1;
/// The reader may pass over steps of the voltage beyond this many times their mean...
const LARGE_STEP: f64 = 5.0;
/// ...and over stretches of so few rows. Those count against a log, but not for it.
const FEW_ROWS: usize = 5;

impl Piece<'_> {
    /// Whether the rows are in order, in volts, and the voltage follows the sign of the current.
    pub fn is_orderly(&self) -> bool {
        let runs = self.runs();
        let is_sound = runs.is_sorted_by_key(|(cycle, _)| *cycle)
            && runs
                .iter()
                .all(|(cycle, rows)| *cycle != Some(Cycles::BLANK) && is_sound(rows));
        if !is_sound {
            return false;
        }
        let voltages = runs.iter().flat_map(|(_, rows)| rows.voltage.iter());
        let highest = voltages.fold(CELL_VOLTAGE, |most, &v| if v > most { v } else { most });
        let stretches: Vec<Stretch> = runs.iter().flat_map(|(_, rows)| stretches(rows)).collect();
        let (mut moved, mut moves) = (0.0, 0u32);
        for step in stretches.iter().flat_map(Stretch::steps) {
            moved += step.abs();
            moves += u32::from(step != 0.0);
        }
        [f64::INFINITY, LARGE_STEP * moved / f64::from(moves)]
            .into_iter()
            .all(|largest| {
                let (mut along, mut against) = (0.0, 0.0);
                for stretch in &stretches {
                    let drift: f64 = stretch.steps().filter(|step| step.abs() <= largest).sum();
                    against += (-drift).max(0.0);
                    if stretch.voltage.len() > FEW_ROWS {
                        along += drift.max(0.0);
                    }
                }
                along > MIN_SWING * highest && against < MAX_AGAINST * along
            })
    }
}

fn is_sound(rows: &Records) -> bool {
    let all = |values: &[f64], test: fn(f64) -> bool| {
        values.iter().fold(true, |all, &value| all & test(value))
    };
    rows.has_current()
        && all(&rows.time, f64::is_finite)
        && all(&rows.current, f64::is_finite)
        && all(&rows.voltage, |voltage| {
            0.0 < voltage && voltage < HIGHEST_VOLTAGE
        })
        && rows.time.is_sorted_by(|earlier, later| earlier < later)
}

/// Rows under a steady current.
struct Stretch<'a> {
    voltage: &'a [f64],
    sign: f64,
}

impl Stretch<'_> {
    /// The steps of the voltage, positive where it moves as the current drives it.
    fn steps(&self) -> impl Iterator<Item = f64> {
        self.voltage
            .windows(2)
            .map(|pair| self.sign * (pair[1] - pair[0]))
    }
}

fn stretches<'a>(rows: &'a Records) -> impl Iterator<Item = Stretch<'a>> {
    let mut rest = &rows.voltage[..];
    let steady = rows
        .current
        .chunk_by(|earlier, later| (later - earlier).abs() < STEADY * later.abs());
    steady.filter_map(move |current| {
        Some(Stretch {
            voltage: rest.split_off(..current.len())?,
            sign: current[0].signum(),
        })
    })
}

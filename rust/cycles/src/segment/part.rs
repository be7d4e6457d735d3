//! The parts of a leg that are charges or discharges of their own, and the trace of each.

use std::ops::Range;

use fastica_numerics::signal::{Extent, median, white_noise};

use super::hold::holds;
use super::load::{Load, Loaded, STEADY, marks_within};
use super::log::{SECONDS_PER_HOUR, leave_out};
use super::scan::{pieces, steps_where};
use super::upsets::{disturbances, stale};
use super::voltage::VoltageStats;
use crate::fault::Events;
use crate::records::Selection;
use crate::{Direction, Error, Result, Trace};

/// The voltage starts afresh if it falls back by this fraction of its range: across a break in
/// the log, where the cell may have been emptied unseen, and elsewhere.
const SETBACK_AT_BREAK: f64 = 0.2;
const SETBACK: f64 = 0.5;
/// A pause is long if it lasts an hour, and this many times as long as the load around it.
const LONG_PAUSE: f64 = 2.0;
/// Rows without a voltage leave a hole if they carry this fraction of the charge.
const HOLE_OF_CHARGE: f64 = 0.02;
/// With this many pauses, the current counts as pulsed.
const PULSES: usize = 3;

/// Cuts a leg where its voltage starts afresh, and at long pauses.
pub fn split(loaded: &Loaded, sign: f64, stats: VoltageStats) -> Vec<Range<usize>> {
    let rows = &loaded.rows;
    let range = stats.extent.range();
    let least = (SETBACK_AT_BREAK * range).max(2.0 * stats.scatter());
    let mut cuts = if stats.extent.worst_setback(sign) > least {
        steps_where(&rows.voltage, |a, b| sign * (a - b) > least)
    } else {
        Vec::new()
    };
    // After a pause or a glitch the voltage is soon back; after a fresh start it is not.
    let soon = 0.05 * rows.capacity[rows.len() - 1] / (cuts.len() + 1) as f64;
    let lasts = |i: usize, setback: f64| {
        let later = rows
            .capacity
            .partition_point(|&q| q < rows.capacity[i + 1] + soon);
        let (earlier, later) = (i.saturating_sub(3), later.max(i + 4).min(rows.len() - 1));
        sign * (rows.voltage[earlier] - rows.voltage[later]) > 0.2 * setback
    };
    cuts.retain(|&i| {
        let current_falls =
            rows.has_current() && rows.current[i + 1].abs() < 0.8 * rows.current[i].abs();
        let setback = sign * (rows.voltage[i] - rows.voltage[i + 1]);
        !marks_within(&loaded.after_break, rows, i..i + 2).is_empty()
            || setback > SETBACK * range && !current_falls && lasts(i, setback)
    });
    // Where the voltage leaps to and fro, it is not starting afresh: the rows are in no order.
    if cuts.len() * 2 * Trace::MIN_SAMPLES > rows.len() {
        cuts.clear();
    }
    let paused =
        rows.has_current() && !(loaded.resumed.is_empty() && loaded.after_break.is_empty());
    let at_pauses = |part: Range<usize>| {
        let pauses = if paused {
            long_pauses(&rows.time[part.clone()])
        } else {
            Vec::new()
        };
        pieces(part.len(), pauses)
            .map(move |piece| part.start + piece.start..part.start + piece.end)
    };
    pieces(rows.len(), cuts).flat_map(at_pauses).collect()
}

fn long_pauses(time: &[f64]) -> Vec<usize> {
    let mut pauses = steps_where(time, |a, b| b - a > SECONDS_PER_HOUR);
    let intervals = time.windows(2).map(|pair| (pair[1] - pair[0]).max(0.0));
    let under_load: f64 = intervals
        .filter(|&interval| interval <= SECONDS_PER_HOUR)
        .sum();
    pauses.retain(|&i| under_load > 0.0 && time[i + 1] - time[i] > LONG_PAUSE * under_load);
    pauses
}

/// One charge or discharge, without its holds.
pub struct Part<'a> {
    rows: Selection<'a>,
    direction: Direction,
    load: Load,
    stats: VoltageStats,
    pulsed: bool,
    holes: Vec<[f64; 2]>,
    /// The charge of the holds, in ampere-hours.
    pub held: f64,
}

impl<'a> Part<'a> {
    /// `leg_load` is the leg's, if this part is all of the leg.
    pub fn new(
        mut rows: Selection<'a>,
        loaded: &Loaded,
        direction: Direction,
        leg_load: Option<Load>,
        mut stats: VoltageStats,
        events: &mut Events,
    ) -> Self {
        let sign = direction.sign();
        let mut load = leg_load.unwrap_or_else(|| Load::of(&rows, 1.0));
        let holds = holds(&rows, sign, load, stats);
        let held = cut_out(&mut rows, &holds);
        if leg_load.is_none() || !holds.is_empty() {
            stats.extent = Extent::of(&rows.voltage).unwrap_or(stats.extent);
            load = Load::of(&rows, 1.0);
        }
        let pulsed = marks_within(&loaded.resumed, &rows, 0..rows.len()).len() >= PULSES;
        let holes = holes(&rows, &loaded.after_break, sign, stats);
        let before = rows.len();
        if !pulsed {
            let resumed = resumptions(&rows, loaded);
            let faults = disturbances(&rows, &resumed, sign, load, stats);
            leave_out(&mut rows, faults, events);
        }
        let faults = stale(&rows, sign, stats);
        leave_out(&mut rows, faults, events);
        if rows.len() < before {
            stats.extent = Extent::of(&rows.voltage).unwrap_or(stats.extent);
            stats.noise = white_noise(&rows.voltage, 64, stats.resolution());
            load = Load::of(&rows, 1.0);
        }
        Self {
            rows,
            direction,
            load,
            stats,
            pulsed,
            holes,
            held,
        }
    }

    /// The trace, if the part can give a curve.
    pub fn trace(&self) -> Result<Trace<'_>> {
        let (rows, extent) = (&self.rows, self.stats.extent);
        let capacity = rows.capacity[rows.len() - 1];
        let constant = extent.range()
            <= self
                .stats
                .scatter()
                .max(1e-9 * extent.magnitude())
                .max(1e-30);
        if self.held > 0.0
            && (constant || rows.len() < Trace::MIN_SAMPLES || capacity < 0.01 * self.held)
        {
            return Err(Error::OnlyHold(self.held + capacity));
        }
        if rows.len() < Trace::MIN_SAMPLES {
            return Err(Error::TooShort(rows.len()));
        }
        if capacity < 1e-60 {
            return Err(Error::NoCharge);
        }
        let current_varies = rows.has_current() && (self.pulsed || self.load.varies(&rows.current));
        let steps = current_varies && self.load.range > STEADY * self.load.working;
        self.check_heading(steps || self.pulsed && rows.has_current())?;
        Ok(Trace {
            direction: self.direction,
            voltage: &rows.voltage,
            charge: &rows.capacity,
            time: &rows.time,
            current: &rows.current,
            temperature: &rows.temperature,
            extent,
            quantization: self.stats.quantization,
            noise: self.stats.noise,
            working_current: self.load.working,
            current_varies,
            holes: &self.holes,
        })
    }

    /// Checks that the voltage moves, and the way that the current drives it. Steps and pauses of
    /// the current `may_turn` it round for a while.
    fn check_heading(&self, may_turn: bool) -> Result<()> {
        const STATIONS: usize = 12;
        let (voltage, sign, extent) =
            (&self.rows.voltage, self.direction.sign(), self.stats.extent);
        let around = (voltage.len() / (4 * STATIONS)).clamp(1, 5);
        let stations: [f64; STATIONS] = std::array::from_fn(|k| {
            let first = k * (voltage.len() - around) / (STATIONS - 1);
            sign * median(&mut voltage[first..first + around].to_vec())
        });
        let (mut lowest, mut highest, mut rise, mut setback) =
            (stations[0], stations[0], 0.0f64, 0.0f64);
        for station in stations {
            (lowest, highest) = (lowest.min(station), highest.max(station));
            (rise, setback) = (rise.max(station - lowest), setback.max(highest - station));
        }
        let least = (1e-9 * extent.magnitude()).max(1e-30);
        let moved = rise.max(setback);
        if moved <= least {
            return Err(Error::ConstantVoltage);
        }
        if moved <= 4.0 * self.stats.noise && voltage.len() > STATIONS {
            return Err(Error::Untrustworthy(
                "the voltage is constant but for its scatter; check that the samples are in order and cover a charge or discharge".into(),
            ));
        }
        match (setback > 0.4 * rise, rise > 0.4 * setback) {
            (true, false) => Err(Error::WrongWay(self.direction)),
            (true, true) if !may_turn => Err(Error::TurnsRound),
            _ => Ok(()),
        }
    }
}

/// The indices among `rows` at which the load goes on after a pause or a break.
fn resumptions(rows: &Selection, loaded: &Loaded) -> Vec<usize> {
    let marks = [&loaded.resumed, &loaded.after_break]
        .map(|marks| marks_within(marks, rows, 0..rows.len()));
    let mut indices: Vec<usize> = marks
        .into_iter()
        .flatten()
        .filter_map(|&row| rows.index_of(row))
        .collect();
    indices.sort_unstable();
    indices.dedup();
    indices
}

/// Removes the `holds` and their charge, makes the charge start at zero, and returns what was held.
fn cut_out(rows: &mut Selection, holds: &[Range<usize>]) -> f64 {
    let (first, mut held) = (rows.capacity[0], 0.0);
    if holds.is_empty() && first == 0.0 {
        return held;
    }
    let mut charge = rows.capacity.to_vec();
    let mut done = 0;
    for hold in holds {
        charge[done..=hold.start]
            .iter_mut()
            .for_each(|q| *q -= first + held);
        held += rows.capacity[hold.end - 1] - rows.capacity[hold.start];
        done = hold.start + 1;
    }
    charge[done..].iter_mut().for_each(|q| *q -= first + held);
    rows.records.capacity = charge.into();
    rows.remove(holds.iter().flat_map(|hold| hold.start + 1..hold.end));
    held
}

/// The voltage ranges crossed during a break, or while the voltage was not logged.
fn holes(rows: &Selection, after_break: &[usize], sign: f64, stats: VoltageStats) -> Vec<[f64; 2]> {
    let last = rows.len() - 1;
    if after_break.is_empty() && rows.row(last) - rows.row(0) == last {
        return Vec::new();
    }
    let (voltage, charge) = (&rows.voltage, &rows.capacity);
    let unseen = |&i: &usize| {
        let unlogged = rows.row(i + 1) - rows.row(i) > 3
            && charge[i + 1] - charge[i] > HOLE_OF_CHARGE * charge[last];
        unlogged || !marks_within(after_break, rows, i..i + 2).is_empty()
    };
    let advances = steps_where(voltage, |a, b| sign * (b - a) > stats.scatter()).into_iter();
    advances
        .filter(unseen)
        .map(|i| {
            [
                voltage[i].min(voltage[i + 1]),
                voltage[i].max(voltage[i + 1]),
            ]
        })
        .collect()
}

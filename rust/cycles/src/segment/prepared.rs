//! One segment, cleaned until it can be handed to a method as a trace.

use std::ops::Range;

use fastica_numerics::signal::{Extent, median, white_noise};

use super::conditions::confirms_sign;
use super::dips::{Dip, DipKind, bridge_dips};
use super::hold::{Held, holds, overcount};
use super::load::{Load, STEADY};
use super::rests::{LoadedRows, marks_within};
use super::scan::steps_where;
use super::stale::stale;
use super::string::Origin;
use super::totals::{Span, Totals};
use super::transients::disturbances;
use super::voltage::{NOISE_PROBES, VoltageStats};
use super::voltage_control::under_voltage_control;
use crate::fault::{Fault, RowFaults};
use crate::records::Selection;
use crate::{Direction, Error, Result, Trace};

/// With this many pauses, the current counts as pulsed.
const MIN_PULSES: usize = 3;
/// Rows without a voltage leave a hole in the curve if they are at least this many, and carry this
/// fraction of the charge. Across fewer, a straight line is good enough.
const MIN_HOLE_ROWS: usize = 3;
const MIN_HOLE_CHARGE: f64 = 0.02;
/// A segment is only a hold if its other rows carry less than this fraction of the hold's charge.
const MIN_CHARGE_BESIDE_HOLD: f64 = 0.01;
/// A voltage that moves by less than this fraction, or this many volts, is constant; and less than
/// this many ampere-hours is no charge. Below these, arithmetic loses its precision.
const MIN_RELATIVE_RANGE: f64 = 1e-9;
const MIN_RANGE: f64 = 1e-30;
const MIN_CHARGE: f64 = 1e-60;
/// The trend of the voltage is read at this many points, each the median of up to this many rows.
const TREND_POINTS: usize = 12;
const MAX_TREND_ROWS: usize = 5;
/// A trend of less than this many standard deviations of the noise is no trend.
const MIN_TREND_SIGMAS: f64 = 4.0;
/// The voltage goes both ways if its smaller move is more than this fraction of its larger one.
const MAX_COUNTER_MOVE: f64 = 0.4;
/// A smooth turn during less than this fraction of the charge is a dip, not a second half cycle.
const MAX_DIP_SHARE: f64 = 1.0 / 3.0;

/// One charge or discharge, without its holds.
pub struct PreparedSegment<'a> {
    rows: Selection<'a>,
    direction: Direction,
    load: Load,
    stats: VoltageStats,
    pulsed: bool,
    voltage_controlled: bool,
    holes: Vec<[f64; 2]>,
    current_varies: bool,
    dips: Vec<Dip>,
    /// The whole segment as one dip.
    whole_dip: Dip,
    origin: Origin,
    pub held: Held,
}

impl<'a> PreparedSegment<'a> {
    /// `known_load` is the half cycle's load, if this segment is all of the half cycle.
    pub fn new(
        mut rows: Selection<'a>,
        loaded: &LoadedRows,
        direction: Direction,
        known_load: Option<Load>,
        mut stats: VoltageStats,
        origin: Origin,
        row_faults: &mut RowFaults,
    ) -> Self {
        let sign = direction.sign();
        let mut load = known_load.unwrap_or_else(|| Load::of(&rows, 1.0));
        let voltage_controlled = under_voltage_control(&mut rows, sign, load, &mut stats);
        let holds = if voltage_controlled {
            row_faults.push(rows.row(0), Fault::VoltageControl);
            Vec::new()
        } else if origin == (Origin::String { has_hold: false }) {
            Vec::new()
        } else {
            holds(&rows, sign, load, stats)
        };
        let overcount = holds
            .iter()
            .map(|hold| overcount(&rows, hold))
            .fold(0.0, |a, b| a + b);
        let hold_rows = holds
            .iter()
            .map(|hold| [rows.row(hold.start), rows.row(hold.end - 1)])
            .collect();
        let held = Held {
            charge: cut_out(&mut rows, &holds) - overcount,
            overcount,
            rows: hold_rows,
        };
        if known_load.is_none() || !holds.is_empty() {
            stats.extent = Extent::of(&rows.voltage).unwrap_or(stats.extent);
            load = Load::of(&rows, 1.0);
        }
        let pulsed = marks_within(&loaded.resumed, &rows, 0..rows.len()).len() >= MIN_PULSES;
        // A staircase keeps one row for each step, and the others are not missing.
        let holes = if voltage_controlled {
            Vec::new()
        } else {
            holes(&rows, &loaded.after_break, sign, stats)
        };
        let before = rows.len();
        if !pulsed && !voltage_controlled {
            let resumed = resumptions(&rows, loaded);
            let faults = disturbances(&rows, &resumed, sign, load, stats);
            rows.leave_out(faults, row_faults);
        }
        let faults = stale(&rows, sign, stats);
        rows.leave_out(faults, row_faults);
        if rows.len() < before {
            stats.extent = Extent::of(&rows.voltage).unwrap_or(stats.extent);
            stats.noise = white_noise(&rows.voltage, NOISE_PROBES, stats.resolution());
            load = Load::of(&rows, 1.0);
        }
        let current_varies = rows.has_current() && (pulsed || load.varies(&rows.current));
        let mut dips = Vec::new();
        if !(current_varies || pulsed || voltage_controlled) {
            let before = rows.len();
            dips = bridge_dips(&mut rows, sign, stats, row_faults);
            if rows.len() < before {
                stats.extent = Extent::of(&rows.voltage).unwrap_or(stats.extent);
            }
        }
        Self {
            rows,
            direction,
            load,
            stats,
            pulsed,
            voltage_controlled,
            holes,
            current_varies,
            dips,
            whole_dip: Dip {
                voltages: [stats.extent.min, stats.extent.max],
                share: 1.0,
                kind: DipKind::Deep,
            },
            origin,
            held,
        }
    }

    /// The trace, if the segment can give a curve.
    pub fn trace<'t>(&'t self, totals: &'t Totals, span: &Span) -> Result<Trace<'t>> {
        let (rows, extent) = (&self.rows, self.stats.extent);
        let capacity = rows.capacity[rows.len() - 1];
        let constant = extent.range()
            <= self
                .stats
                .scatter()
                .max(MIN_RELATIVE_RANGE * extent.magnitude())
                .max(MIN_RANGE);
        if totals.held > 0.0
            && (constant
                || rows.len() < Trace::MIN_SAMPLES
                || capacity < MIN_CHARGE_BESIDE_HOLD * totals.held)
        {
            return Err(Error::OnlyHold(totals.held + capacity));
        }
        if rows.len() < Trace::MIN_SAMPLES {
            return Err(Error::TooShort(rows.len()));
        }
        if capacity < MIN_CHARGE {
            return Err(Error::NoCharge);
        }
        let steps =
            self.current_varies && (self.pulsed || self.load.range > STEADY * self.load.working);
        let has_dip = self.dips.iter().any(|dip| dip.kind == DipKind::Deep)
            && self.dips.iter().all(|dip| dip.share < MAX_DIP_SHARE);
        let dips = match self.check_trend(steps || has_dip) {
            Ok(()) => &self.dips[..],
            // The voltage of a symmetric metal cell shows the overpotential, and not the charge.
            Err(Error::WrongWay(_) | Error::TurnsRound) if confirms_sign(span, self.stats) => {
                std::slice::from_ref(&self.whole_dip)
            }
            Err(Error::ConstantVoltage) => return Err(Error::ConstantVoltage),
            // The string has a trend, which the steps of the current hide in this cell's voltage.
            Err(_) if steps && self.origin != Origin::Own => &self.dips[..],
            Err(Error::TurnsRound | Error::Untrustworthy(_)) if self.origin != Origin::Own => {
                std::slice::from_ref(&self.whole_dip)
            }
            Err(error) => return Err(error),
        };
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
            current_varies: self.current_varies,
            voltage_controlled: self.voltage_controlled,
            holes: &self.holes,
            dips,
            totals,
        })
    }

    /// Checks that the voltage moves in the direction that the current drives it. With a dip, or
    /// steps or pauses in the current, it `may_turn` back for a while.
    fn check_trend(&self, may_turn: bool) -> Result<()> {
        let (voltage, sign, extent) =
            (&self.rows.voltage, self.direction.sign(), self.stats.extent);
        let around = (voltage.len() / (4 * TREND_POINTS)).clamp(1, MAX_TREND_ROWS);
        let trend: [f64; TREND_POINTS] = std::array::from_fn(|k| {
            let first = k * (voltage.len() - around) / (TREND_POINTS - 1);
            if extent.worst_setback(sign) <= 0.0 {
                return sign * voltage[first + around / 2];
            }
            let mut rows = [0.0; MAX_TREND_ROWS];
            rows.iter_mut()
                .zip(&voltage[first..])
                .for_each(|(row, v)| *row = *v);
            sign * median(&mut rows[..around])
        });
        let (mut lowest, mut highest, mut rise, mut setback) = (trend[0], trend[0], 0.0f64, 0.0f64);
        for point in trend {
            (lowest, highest) = (lowest.min(point), highest.max(point));
            (rise, setback) = (rise.max(point - lowest), setback.max(highest - point));
        }
        let min_move = (MIN_RELATIVE_RANGE * extent.magnitude()).max(MIN_RANGE);
        let moved = rise.max(setback);
        if moved <= min_move {
            return Err(Error::ConstantVoltage);
        }
        if moved <= MIN_TREND_SIGMAS * self.stats.noise && voltage.len() > TREND_POINTS {
            return Err(Error::Untrustworthy(
                "the voltage is constant apart from noise; check that the samples are in order and cover a charge or discharge".into(),
            ));
        }
        match (
            setback > MAX_COUNTER_MOVE * rise,
            rise > MAX_COUNTER_MOVE * setback,
        ) {
            (true, false) => Err(Error::WrongWay(self.direction)),
            (true, true) if !may_turn => Err(Error::TurnsRound),
            _ => Ok(()),
        }
    }
}

/// The indices among `rows` at which the load goes on after a pause or a break.
fn resumptions(rows: &Selection, loaded: &LoadedRows) -> Vec<usize> {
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
    let mut charge = std::mem::take(&mut rows.records.capacity).into_owned();
    let mut done = 0;
    for hold in holds {
        let passed = charge[hold.end - 1] - charge[hold.start];
        charge[done..=hold.start]
            .iter_mut()
            .for_each(|q| *q -= first + held);
        held += passed;
        done = hold.start + 1;
    }
    charge[done..].iter_mut().for_each(|q| *q -= first + held);
    rows.records.capacity = charge.into();
    rows.remove_runs(holds.iter().map(|hold| hold.start + 1..hold.end));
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
        let unlogged = rows.row(i + 1) - rows.row(i) > MIN_HOLE_ROWS
            && charge[i + 1] - charge[i] > MIN_HOLE_CHARGE * charge[last];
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

//! The tables of the segments that gave a curve.

use super::{Column, Table};
use crate::audit::Status;
use crate::current_correction::CorrectionKind;
use crate::segment::{Conditions, Totals};
use crate::stream::{CurveResult, SegmentResult};
use crate::{Analysed, Direction, Peak};

const DIRECTIONS: &[&str] = &["charge", "discharge"];

pub struct Row<'a> {
    cell: u32,
    result: &'a SegmentResult,
    direction: Direction,
    curve_result: &'a CurveResult,
    analysed: &'a Analysed,
    totals: &'a Totals,
}

impl<'a> Row<'a> {
    pub fn of((cell, result): (u32, &'a SegmentResult)) -> Option<Self> {
        let (direction, curve_result) = (result.outcome.as_ref()?.0, result.with_curve()?);
        Some(Self {
            cell,
            result,
            direction,
            curve_result,
            analysed: &curve_result.analysed,
            totals: result.totals.as_ref()?,
        })
    }

    fn status(&self) -> u32 {
        Status::of(self.analysed, &self.result.faults) as u32
    }

    /// A magnitude with the sign of its direction. Adding zero keeps it from showing as -0.
    fn signed(&self, current: f64) -> f64 {
        self.direction.sign() * current + 0.0
    }
}

/// The columns that say which segment a row is of.
fn keys(rows: &[&Row]) -> Table {
    vec![
        ("segment", Column::ints(rows, |row| row.curve_result.number)),
        ("cell", Column::ints(rows, |row| row.cell.into())),
        (
            "cycle",
            Column::ints(rows, |row| row.result.cycle.unwrap_or(0)),
        ),
        (
            "direction",
            Column::labels(rows, DIRECTIONS, |row| row.direction as u32),
        ),
    ]
}

pub fn segments(rows: &[Row]) -> Table {
    let floats = |value: fn(&Row) -> f64| Column::floats(rows, value);
    let of = |value: fn(&Analysed) -> f64| Column::floats(rows, |row| value(row.analysed));
    let samples = Column::ints(rows, |row| row.analysed.samples as i64);
    let correction = Column::labels(rows, CorrectionKind::NAMES, |row| {
        row.analysed.correction.kind as u32
    });
    let curve_current = floats(|row| row.signed(row.analysed.correction.current));
    let gain = of(|its| its.curve.error.map_or(f64::NAN, |error| error.gain));
    let floor = of(|its| its.curve.error.map_or(f64::NAN, |error| error.floor));
    let method = Column::texts(rows, |row| Some(row.analysed.method.clone()));
    let fit = Column::texts(rows, |row| {
        Some(row.analysed.curve.fit.as_ref()?.to_string())
    });
    let under = |value: fn(&Conditions) -> f64| {
        Column::floats(rows, |row| value(&row.curve_result.conditions))
    };
    let started_at = rows
        .iter()
        .map(|row| row.result.as_logged.date.unwrap_or(f64::NAN));
    let source_cycle = Column::ints(rows, |row| {
        row.result.cycle.unwrap_or(0) - row.result.as_logged.cycle_offset
    });
    let mut table = keys(&Vec::from_iter(rows));
    table.extend([
        ("samples", samples),
        ("capacity_ah", of(|its| its.capacity)),
        ("cv_capacity_ah", floats(|row| row.totals.held)),
        ("status", Column::labels(rows, Status::NAMES, Row::status)),
        ("start_time_s", floats(|row| row.result.time)),
        ("first_voltage_v", of(|its| its.voltage_ends[0])),
        ("last_voltage_v", of(|its| its.voltage_ends[1])),
        ("current_a", floats(|row| row.signed(row.analysed.current))),
        ("correction", correction),
        ("resistance_ohm", of(|its| its.correction.resistance)),
        ("curve_current_a", curve_current),
        ("resolution_v", of(|its| its.resolution)),
        ("noise_v", of(|its| its.noise)),
        ("variance_gain", gain),
        ("variance_floor", floor),
        ("method", method),
        ("fit", fit),
        ("total_capacity_ah", floats(|row| row.totals.capacity)),
        ("energy_wh", floats(|row| row.totals.energy)),
        ("duration_s", floats(|row| row.totals.duration)),
        ("started_at", Column::Date(started_at.collect())),
        ("temperature_c", under(|its| its.temperature)),
        ("start_temperature_c", under(|its| its.start_temperature)),
        ("first_soc_percent", under(|its| its.soc[0])),
        ("last_soc_percent", under(|its| its.soc[1])),
        ("source_cycle", source_cycle),
        ("start_resistance_ohm", under(|its| its.start_resistance)),
        ("bms_capacity_ah", under(|its| its.bms.capacity)),
        ("bms_soc_span_percent", under(|its| its.bms.soc_span)),
    ]);
    table
}

pub fn curves(rows: &[Row]) -> Table {
    let curves: Vec<_> = rows.iter().map(|row| &row.analysed.curve).collect();
    vec![
        ("start_v", Column::floats(&curves, |curve| curve.start)),
        ("step_v", Column::floats(&curves, |curve| curve.step)),
        (
            "buckets",
            Column::ints(&curves, |curve| curve.dqdv.len() as i64),
        ),
    ]
}

pub fn dqdv(rows: &[Row]) -> Vec<f64> {
    let curves = rows.iter().map(|row| &row.analysed.curve.dqdv[..]);
    curves.collect::<Vec<_>>().concat()
}

pub fn thermal(rows: &[Row]) -> [Vec<f64>; 2] {
    let (mut dtdv, mut dtdt) = (Vec::new(), Vec::new());
    if rows.iter().any(|row| row.analysed.thermal.is_some()) {
        for Analysed { curve, thermal, .. } in rows.iter().map(|row| row.analysed) {
            let end = dtdv.len() + curve.dqdv.len();
            if let Some(thermal) = thermal {
                dtdv.extend(&thermal.dtdv);
                dtdt.extend(&thermal.dtdt);
            }
            dtdv.resize(end, f64::NAN);
            dtdt.resize(end, f64::NAN);
        }
    }
    [dtdv, dtdt]
}

pub fn peaks(rows: &[Row]) -> Table {
    let owners = rows
        .iter()
        .flat_map(|row| row.analysed.peaks.iter().map(move |_| row));
    let tracks = rows.iter().flat_map(|row| &row.curve_result.tracks);
    let peaks: Vec<&Peak> = rows.iter().flat_map(|row| &row.analysed.peaks).collect();
    let mut table = keys(&Vec::from_iter(owners));
    table.push((
        "track",
        Column::Int(tracks.map(|&track| track.into()).collect()),
    ));
    for (k, name) in Peak::COLUMNS.into_iter().enumerate() {
        table.push((name, Column::floats(&peaks, |peak| peak.values()[k])));
    }
    table
}

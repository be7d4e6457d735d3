//! The results of a batch as flat, named columns.

use crate::field::Remedy;
use crate::{Analysed, Direction, Faults, Peak, Result};

/// One segment, or one lot of faults outside any.
#[derive(Debug)]
pub(crate) struct Entry {
    pub cycle: Option<i64>,
    /// Its first row among the cell's records.
    pub row: usize,
    pub time: f64,
    pub faults: Faults,
    pub outcome: Option<(Direction, Result<Kept>)>,
}

/// A segment that gave a curve.
#[derive(Debug)]
pub(crate) struct Kept {
    /// Its place among the cell's segments.
    pub number: i64,
    pub held: f64,
    pub tracks: Vec<u32>,
    pub analysed: Analysed,
}

/// The values of one column.
#[derive(Debug, Clone, PartialEq)]
pub enum Column {
    /// Numbers; NaN stands for null.
    Float(Vec<f64>),
    /// Whole numbers.
    Int(Vec<i64>),
    /// Whole numbers, some of them null.
    Optional(Vec<Option<i64>>),
    /// Text that differs from row to row.
    Text(Vec<Option<String>>),
    /// One of a few labels in each row, by its index.
    Label(&'static [&'static str], Vec<u8>),
}

/// Named columns of equal length.
pub type Table = Vec<(&'static str, Column)>;

/// The results of a batch. `cell` is the caller's number, and `segment` counts within the cell.
#[derive(Debug, Clone, PartialEq)]
pub struct Tables {
    /// A row for each segment that gave a curve.
    pub segments: Table,
    /// The same rows: where each curve starts, its step and its number of buckets.
    pub curves: Table,
    /// The buckets of all those curves, end to end.
    pub dqdv: Vec<f64>,
    /// The thermal curves on the same buckets; empty if no segment has any, else NaN where unknown.
    pub thermal: [Vec<f64>; 2],
    /// A row for each peak.
    pub peaks: Table,
    /// A row for each kind of repair to a segment, and for each segment that gave no curve.
    pub problems: Table,
}

const DIRECTIONS: &[&str] = &["charge", "discharge"];
const STATUSES: &[&str] = &["ok", "repaired", "varying_current", "doubtful"];

struct Row<'a> {
    cell: u32,
    entry: &'a Entry,
    direction: Direction,
    kept: &'a Kept,
}

impl Tables {
    pub(crate) fn new(cells: Vec<(u32, Vec<Entry>)>) -> Self {
        let entries = || {
            cells
                .iter()
                .flat_map(|(cell, entries)| entries.iter().map(|entry| (*cell, entry)))
        };
        let rows: Vec<Row> = entries()
            .filter_map(|(cell, entry)| match &entry.outcome {
                Some((direction, Ok(kept))) => Some(Row {
                    cell,
                    entry,
                    direction: *direction,
                    kept,
                }),
                _ => None,
            })
            .collect();
        let curves = vec![
            (
                "start_v",
                floats(&rows, |row| row.kept.analysed.curve.start),
            ),
            ("step_v", floats(&rows, |row| row.kept.analysed.curve.step)),
            (
                "buckets",
                ints(&rows, |row| row.kept.analysed.curve.dqdv.len() as i64),
            ),
        ];
        let dqdv = rows
            .iter()
            .map(|row| &row.kept.analysed.curve.dqdv[..])
            .collect::<Vec<_>>()
            .concat();
        Self {
            segments: segments(&rows),
            curves,
            dqdv,
            thermal: thermal(&rows),
            peaks: peaks(&rows),
            problems: problems(entries()),
        }
    }
}

fn floats<T>(rows: &[T], value: impl Fn(&T) -> f64) -> Column {
    Column::Float(rows.iter().map(value).collect())
}

fn ints<T>(rows: &[T], value: impl Fn(&T) -> i64) -> Column {
    Column::Int(rows.iter().map(value).collect())
}

/// The columns that say which segment a row is of.
fn keys<'a, T>(rows: &'a [T], of: impl Fn(&'a T) -> &'a Row<'a> + Copy) -> Table {
    let each = || rows.iter().map(of);
    vec![
        (
            "segment",
            Column::Int(each().map(|row| row.kept.number).collect()),
        ),
        (
            "cell",
            Column::Int(each().map(|row| row.cell.into()).collect()),
        ),
        (
            "cycle",
            Column::Int(each().map(|row| row.entry.cycle.unwrap_or(0)).collect()),
        ),
        (
            "direction",
            Column::Label(DIRECTIONS, each().map(|row| row.direction as u8).collect()),
        ),
    ]
}

fn segments(rows: &[Row]) -> Table {
    let of = |value: fn(&Analysed) -> f64| floats(rows, |row| value(&row.kept.analysed));
    let status = |row: &Row| {
        if !row.kept.analysed.curve.caveats.is_empty() {
            3
        } else if row.kept.analysed.correction.remedy != Remedy::None {
            2
        } else {
            u8::from(!row.entry.faults.is_empty())
        }
    };
    let remedy = |row: &Row| row.kept.analysed.correction.remedy as u8;
    // Adding zero keeps a discharge at open circuit from showing as -0.
    let curve_current =
        |row: &Row| row.direction.sign() * row.kept.analysed.correction.current + 0.0;
    let mut table = keys(rows, |row| row);
    table.extend([
        (
            "samples",
            ints(rows, |row| row.kept.analysed.samples as i64),
        ),
        ("capacity_ah", of(|analysed| analysed.capacity)),
        ("cv_capacity_ah", floats(rows, |row| row.kept.held)),
        (
            "status",
            Column::Label(STATUSES, rows.iter().map(status).collect()),
        ),
        ("start_time_s", floats(rows, |row| row.entry.time)),
        ("first_voltage_v", of(|analysed| analysed.voltage_ends[0])),
        ("last_voltage_v", of(|analysed| analysed.voltage_ends[1])),
        (
            "current_a",
            floats(rows, |row| row.direction.sign() * row.kept.analysed.current),
        ),
        (
            "correction",
            Column::Label(Remedy::NAMES, rows.iter().map(remedy).collect()),
        ),
        (
            "resistance_ohm",
            of(|analysed| analysed.correction.resistance),
        ),
        ("curve_current_a", floats(rows, curve_current)),
        ("resolution_v", of(|analysed| analysed.resolution)),
        ("noise_v", of(|analysed| analysed.noise)),
        (
            "variance_gain",
            of(|analysed| analysed.curve.error.map_or(f64::NAN, |error| error.gain)),
        ),
        (
            "variance_floor",
            of(|analysed| analysed.curve.error.map_or(f64::NAN, |error| error.floor)),
        ),
        (
            "method",
            Column::Text(
                rows.iter()
                    .map(|row| Some(row.kept.analysed.method.clone()))
                    .collect(),
            ),
        ),
        (
            "fit",
            Column::Text(
                rows.iter()
                    .map(|row| {
                        row.kept
                            .analysed
                            .curve
                            .fit
                            .as_ref()
                            .map(ToString::to_string)
                    })
                    .collect(),
            ),
        ),
    ]);
    table
}

fn thermal(rows: &[Row]) -> [Vec<f64>; 2] {
    let (mut dtdv, mut dtdt) = (Vec::new(), Vec::new());
    if rows.iter().any(|row| row.kept.analysed.thermal.is_some()) {
        for Analysed { curve, thermal, .. } in rows.iter().map(|row| &row.kept.analysed) {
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

fn peaks(rows: &[Row]) -> Table {
    let peaks: Vec<(&Row, &Peak, u32)> = rows
        .iter()
        .flat_map(|row| {
            row.kept
                .analysed
                .peaks
                .iter()
                .zip(&row.kept.tracks)
                .map(move |(peak, &track)| (row, peak, track))
        })
        .collect();
    let mut table = keys(&peaks, |peak| peak.0);
    table.push(("track", ints(&peaks, |peak| peak.2.into())));
    table.extend(
        Peak::COLUMNS
            .iter()
            .enumerate()
            .map(|(k, &name)| (name, floats(&peaks, |peak| peak.1.values()[k]))),
    );
    table
}

fn problems<'a>(entries: impl Iterator<Item = (u32, &'a Entry)>) -> Table {
    let mut rows: Vec<(u32, &Entry, &str, String)> = Vec::new();
    for (cell, entry) in entries {
        rows.extend(
            entry
                .faults
                .iter()
                .map(|(fault, &count)| (cell, entry, fault.kind(), fault.describe(count))),
        );
        match &entry.outcome {
            Some((_, Ok(kept))) => {
                let caveats = kept.analysed.curve.caveats.iter();
                rows.extend(caveats.map(|(kind, message)| (cell, entry, *kind, message.clone())));
                let rejected = kept
                    .analysed
                    .thermal
                    .as_ref()
                    .map_or(0, |thermal| thermal.rejected);
                if rejected > 0 {
                    let message = format!(
                        "left out {rejected} of the temperatures as missing or off the curve"
                    );
                    rows.push((cell, entry, "bad_temperature", message));
                }
            }
            Some((direction, Err(error))) => {
                let message = format!("no curve for this {}: {error}", direction.name());
                rows.push((cell, entry, error.kind(), message));
            }
            None => {}
        }
    }
    let number = |entry: &Entry| Some(entry.outcome.as_ref()?.1.as_ref().ok()?.number);
    vec![
        (
            "segment",
            Column::Optional(rows.iter().map(|row| number(row.1)).collect()),
        ),
        ("cell", ints(&rows, |row| row.0.into())),
        (
            "cycle",
            Column::Optional(rows.iter().map(|row| row.1.cycle).collect()),
        ),
        ("row", ints(&rows, |row| row.1.row as i64)),
        ("time_s", floats(&rows, |row| row.1.time)),
        (
            "kind",
            Column::Text(rows.iter().map(|row| Some(row.2.to_owned())).collect()),
        ),
        (
            "message",
            Column::Text(rows.into_iter().map(|row| Some(row.3)).collect()),
        ),
    ]
}

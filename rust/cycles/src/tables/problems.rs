//! The table of what was repaired, doubted or skipped.

use super::{Column, Table};
use crate::segment::Totals;
use crate::stream::SegmentResult;

struct Row<'a> {
    cell: u32,
    result: &'a SegmentResult,
    kind: &'static str,
    message: String,
    /// Those of a half cycle that gave no curve, in the one row that says why.
    totals: Option<&'a Totals>,
}

pub fn problems<'a>(results: impl Iterator<Item = (u32, &'a SegmentResult)>) -> Table {
    let mut rows = Vec::new();
    for (cell, result) in results {
        let row = |(kind, message)| Row {
            cell,
            result,
            kind,
            message,
            totals: None,
        };
        rows.extend(problems_of(result).into_iter().map(row));
        if let Some((direction, Err(error))) = &result.outcome {
            let message = format!("no curve for this {}: {error}", direction.name());
            rows.push(Row {
                totals: result.totals.as_ref(),
                ..row((error.kind(), message))
            });
        }
    }
    let segment = Column::optional(&rows, |row| Some(row.result.with_curve()?.number));
    let message = Column::texts(&rows, |row| Some(row.message.clone()));
    let direction = Column::texts(&rows, |row| {
        let (direction, _) = row.totals.and(row.result.outcome.as_ref())?;
        Some(direction.name().into())
    });
    let total =
        |value: fn(&Totals) -> f64| Column::floats(&rows, |row| row.totals.map_or(f64::NAN, value));
    vec![
        ("segment", segment),
        ("cell", Column::ints(&rows, |row| row.cell.into())),
        ("cycle", Column::optional(&rows, |row| row.result.cycle)),
        ("row", Column::ints(&rows, |row| row.result.row as i64)),
        ("time_s", Column::floats(&rows, |row| row.result.time)),
        ("kind", Column::texts(&rows, |row| Some(row.kind.into()))),
        ("message", message),
        ("direction", direction),
        ("total_capacity_ah", total(|its| its.capacity)),
        ("energy_wh", total(|its| its.energy)),
        ("duration_s", total(|its| its.duration)),
    ]
}

/// Whether a result has a row in the table.
pub fn has_any(result: &SegmentResult) -> bool {
    matches!(result.outcome, Some((_, Err(_)))) || !problems_of(result).is_empty()
}

/// The kind and the message of each repair and doubt.
fn problems_of(result: &SegmentResult) -> Vec<(&'static str, String)> {
    let faults = result.faults.iter();
    let mut found: Vec<_> = faults
        .map(|(fault, &count)| (fault.kind(), fault.describe(count)))
        .collect();
    if let Some(curve_result) = result.with_curve() {
        found.extend_from_slice(&curve_result.analysed.curve.caveats);
        let thermal = curve_result.analysed.thermal.as_ref();
        if let Some(rejected @ 1..) = thermal.map(|thermal| thermal.rejected) {
            let message = format!(
                "left out {rejected} of the temperatures because they are missing or are outliers"
            );
            found.push(("bad_temperature", message));
        }
    }
    found
}

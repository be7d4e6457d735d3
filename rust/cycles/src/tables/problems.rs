//! The table of what was repaired, doubted or skipped.

use super::{Column, Table};
use crate::stream::SegmentResult;

struct Row<'a> {
    cell: u32,
    result: &'a SegmentResult,
    kind: &'static str,
    message: String,
}

pub fn problems<'a>(results: impl Iterator<Item = (u32, &'a SegmentResult)>) -> Table {
    let mut rows = Vec::new();
    for (cell, result) in results {
        let row = |(kind, message)| Row {
            cell,
            result,
            kind,
            message,
        };
        rows.extend(problems_of(result).into_iter().map(row));
    }
    let segment = Column::optional(&rows, |row| Some(row.result.with_curve()?.number));
    let message = Column::texts(&rows, |row| Some(row.message.clone()));
    vec![
        ("segment", segment),
        ("cell", Column::ints(&rows, |row| row.cell.into())),
        ("cycle", Column::optional(&rows, |row| row.result.cycle)),
        ("row", Column::ints(&rows, |row| row.result.row as i64)),
        ("time_s", Column::floats(&rows, |row| row.result.time)),
        ("kind", Column::texts(&rows, |row| Some(row.kind.into()))),
        ("message", message),
    ]
}

/// The kind and the message of each.
fn problems_of(result: &SegmentResult) -> Vec<(&'static str, String)> {
    let faults = result.faults.iter();
    let mut found: Vec<_> = faults
        .map(|(fault, &count)| (fault.kind(), fault.describe(count)))
        .collect();
    match &result.outcome {
        Some((_, Ok(curve_result))) => {
            found.extend_from_slice(&curve_result.analysed.curve.caveats);
            let thermal = curve_result.analysed.thermal.as_ref();
            if let Some(rejected @ 1..) = thermal.map(|thermal| thermal.rejected) {
                let message = format!(
                    "left out {rejected} of the temperatures because they are missing or are outliers"
                );
                found.push(("bad_temperature", message));
            }
        }
        Some((direction, Err(error))) => {
            let message = format!("no curve for this {}: {error}", direction.name());
            found.push((error.kind(), message));
        }
        None => {}
    }
    found
}

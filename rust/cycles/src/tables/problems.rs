//! The table of what was repaired, doubted or skipped.

use super::{Column, Table};
use crate::stream::Entry;

struct Row<'a> {
    cell: u32,
    entry: &'a Entry,
    kind: &'static str,
    message: String,
}

pub fn problems<'a>(entries: impl Iterator<Item = (u32, &'a Entry)>) -> Table {
    let mut rows = Vec::new();
    for (cell, entry) in entries {
        let row = |(kind, message)| Row {
            cell,
            entry,
            kind,
            message,
        };
        rows.extend(problems_of(entry).into_iter().map(row));
    }
    let segment = Column::optional(&rows, |row| Some(row.entry.kept()?.number));
    let message = Column::texts(&rows, |row| Some(row.message.clone()));
    vec![
        ("segment", segment),
        ("cell", Column::ints(&rows, |row| row.cell.into())),
        ("cycle", Column::optional(&rows, |row| row.entry.cycle)),
        ("row", Column::ints(&rows, |row| row.entry.row as i64)),
        ("time_s", Column::floats(&rows, |row| row.entry.time)),
        ("kind", Column::texts(&rows, |row| Some(row.kind.into()))),
        ("message", message),
    ]
}

/// The kind and the message of each.
fn problems_of(entry: &Entry) -> Vec<(&'static str, String)> {
    let faults = entry.faults.iter();
    let mut found: Vec<_> = faults
        .map(|(fault, &count)| (fault.kind(), fault.describe(count)))
        .collect();
    match &entry.outcome {
        Some((_, Ok(kept))) => {
            found.extend_from_slice(&kept.analysed.curve.caveats);
            let thermal = kept.analysed.thermal.as_ref();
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

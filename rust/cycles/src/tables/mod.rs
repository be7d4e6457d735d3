//! Results as flat, named columns.

mod problems;
mod segments;

use crate::BatchResults;
use segments::Row;

/// The values of one column.
#[derive(Debug, Clone, PartialEq)]
pub enum Column {
    /// Numbers; NaN stands for null.
    Float(Vec<f64>),
    /// Dates in seconds since 1970; NaN stands for null.
    Date(Vec<f64>),
    /// Whole numbers.
    Int(Vec<i64>),
    /// Whole numbers, some of them null.
    Optional(Vec<Option<i64>>),
    /// Text that differs from row to row.
    Text(Vec<Option<String>>),
    /// One of a few labels in each row, by its index.
    Label(&'static [&'static str], Vec<u32>),
}

impl Column {
    fn floats<T>(rows: &[T], value: impl Fn(&T) -> f64) -> Self {
        Self::Float(rows.iter().map(value).collect())
    }

    fn ints<T>(rows: &[T], value: impl Fn(&T) -> i64) -> Self {
        Self::Int(rows.iter().map(value).collect())
    }

    fn optional<T>(rows: &[T], value: impl Fn(&T) -> Option<i64>) -> Self {
        Self::Optional(rows.iter().map(value).collect())
    }

    fn texts<T>(rows: &[T], value: impl Fn(&T) -> Option<String>) -> Self {
        Self::Text(rows.iter().map(value).collect())
    }

    fn labels<T>(rows: &[T], labels: &'static [&'static str], index: impl Fn(&T) -> u32) -> Self {
        Self::Label(labels, rows.iter().map(index).collect())
    }
}

/// Named columns of equal length.
pub type Table = Vec<(&'static str, Column)>;

/// The results of some batches. `cell` is the caller's number, and `segment` counts within the cell.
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

impl Tables {
    /// The rows of `batches`, one batch after another.
    pub fn new(batches: &[&BatchResults]) -> Self {
        let results = batches.iter().flat_map(|batch| batch.results());
        let rows: Vec<Row> = results.clone().filter_map(Row::of).collect();
        Self {
            segments: segments::segments(&rows),
            curves: segments::curves(&rows),
            dqdv: segments::dqdv(&rows),
            thermal: segments::thermal(&rows),
            peaks: segments::peaks(&rows),
            problems: problems::problems(results),
        }
    }
}

//! Results as flat, named columns.

mod problems;
mod segments;

use std::collections::HashMap;
use std::ops::Range;

use crate::BatchResults;
use crate::stream::SegmentResult;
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

/// The results of some cells in some batches, by cell and time.
///
/// In each table, `cell` is an index into those cells, and `segment` counts through all of them.
#[derive(Debug)]
pub struct Tables<'a> {
    by_cell: Vec<Vec<&'a SegmentResult>>,
    first_segment: i64,
}

impl<'a> Tables<'a> {
    /// Takes the results of `cells`, in that order, and counts the segments from `first_segment`.
    pub fn new(batches: &[&'a BatchResults], cells: &[u32], first_segment: i64) -> Self {
        let indices: HashMap<u32, usize> = cells.iter().copied().zip(0..).collect();
        let mut by_cell = vec![Vec::new(); cells.len()];
        for (cell, results) in batches.iter().flat_map(|batch| &batch.by_cell) {
            if let Some(&index) = indices.get(cell) {
                by_cell[index].extend(results);
            }
        }
        Self {
            by_cell,
            first_segment,
        }
    }

    /// For each cell, the ids of its segments, and the rows of its records that have problems.
    pub fn ranges(&self) -> impl Iterator<Item = (Range<i64>, Range<usize>)> {
        self.ids().zip(&self.by_cell).map(|(ids, results)| {
            let with_problems = results.iter().filter(|result| problems::has_any(result));
            let rows = with_problems.map(|result| result.row..result.row + 1);
            let all = rows.reduce(|all, row| all.start.min(row.start)..all.end.max(row.end));
            (ids, all.unwrap_or_default())
        })
    }

    /// A row for each segment that gave a curve.
    pub fn segments(&self) -> Table {
        self.renumbered(segments::segments(&self.rows()))
    }

    /// The same rows: where each curve starts, its step and its number of buckets.
    pub fn curves(&self) -> Table {
        let ids = ("segment", Column::Int(self.ids().flatten().collect()));
        let others = segments::curves(&self.rows());
        [ids].into_iter().chain(others).collect()
    }

    /// The buckets of all those curves, end to end.
    pub fn dqdv(&self) -> Vec<f64> {
        segments::dqdv(&self.rows())
    }

    /// The thermal curves on the same buckets; empty if no segment has any, else NaN where unknown.
    pub fn thermal(&self) -> [Vec<f64>; 2] {
        segments::thermal(&self.rows())
    }

    /// A row for each peak.
    pub fn peaks(&self) -> Table {
        self.renumbered(segments::peaks(&self.rows()))
    }

    /// A row for each kind of repair to a segment, and for each segment that gave no curve.
    pub fn problems(&self) -> Table {
        self.renumbered(problems::problems(self.results()))
    }

    fn results(&self) -> impl Iterator<Item = (u32, &'a SegmentResult)> {
        let cells = (0..).zip(&self.by_cell);
        cells.flat_map(|(cell, results)| results.iter().map(move |&result| (cell, result)))
    }

    fn rows(&self) -> Vec<Row<'a>> {
        self.results().filter_map(Row::of).collect()
    }

    fn ids(&self) -> impl Iterator<Item = Range<i64>> {
        self.by_cell
            .iter()
            .scan(self.first_segment, |next, results| {
                let first = *next;
                *next += results.iter().filter_map(|one| one.with_curve()).count() as i64;
                Some(first..*next)
            })
    }

    /// Turns `segment`, which counts within each cell, into ids.
    fn renumbered(&self, mut table: Table) -> Table {
        let shift = |(ids, results): (Range<i64>, &Vec<&SegmentResult>)| {
            let first = results.iter().find_map(|result| result.with_curve());
            ids.start - first.map_or(0, |curve| curve.number)
        };
        let shifts: Vec<i64> = self.ids().zip(&self.by_cell).map(shift).collect();
        let [("segment", numbers), ("cell", Column::Int(cells)), ..] = &mut table[..] else {
            unreachable!("a table starts with the segment and the cell");
        };
        for (row, &cell) in cells.iter().enumerate() {
            let number = match numbers {
                Column::Int(numbers) => Some(&mut numbers[row]),
                Column::Optional(numbers) => numbers[row].as_mut(),
                _ => None,
            };
            if let Some(number) = number {
                *number += shifts[cell as usize];
            }
        }
        table
    }
}

//! Columns of records, borrowed where they are clean and copied only where rows are left out.

use std::borrow::Cow;
use std::ops::Range;

use fastica_numerics::check;
use serde::{Deserialize, Serialize};

use crate::fault::{Fault, RowFaults};
use crate::{Error, Result};

type Values<'a> = Cow<'a, [f64]>;

/// Defines [`Records`], and the ways to go through all its columns, from one list.
macro_rules! records {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// Consecutive rows of one cell. A column that was not logged is empty.
        #[derive(Debug, Clone, Default, PartialEq)]
        pub struct Records<'a> {
            $($(#[$doc])* pub $name: Values<'a>,)*
        }

        const NAMES: &[&str] = &[$(stringify!($name)),*];

        impl<'a> Records<'a> {
            /// Takes the columns in the order of the fields. Those at the end may be left out.
            pub fn from_columns(columns: impl IntoIterator<Item = Values<'a>>) -> Self {
                let mut columns = columns.into_iter();
                Self { $($name: columns.next().unwrap_or_default(),)* }
            }

            /// Some of the rows, borrowed.
            pub fn slice(&self, rows: Range<usize>) -> Records<'_> {
                let part = |column| Cow::Borrowed(rows_of(column, &rows));
                Records { $($name: part(&self.$name),)* }
            }

            fn columns(&self) -> [&Values<'a>; NAMES.len()] {
                [$(&self.$name),*]
            }

            pub(crate) fn columns_mut(&mut self) -> [&mut Values<'a>; NAMES.len()] {
                [$(&mut self.$name),*]
            }
        }
    };
}

records! {
    /// Volts.
    voltage,
    /// Seconds.
    time,
    /// Amperes, positive on charge.
    current,
    /// A counter of net ampere-hours. A curve uses it only if time or current is missing.
    capacity,
    /// Degrees Celsius.
    temperature,
    /// A counter of net watt-hours.
    energy,
    /// The state of charge in percent, as a battery management system reports it.
    soc,
    /// Seconds since 1970, if `time` is a test's own clock.
    date,
    /// What was added to the file's cycle number, to number a cell's cycles through its files.
    cycle_offset,
    /// For a cell of a series string: the median voltage of the string's cells.
    string_voltage,
    /// The string's current, if a balancer makes the cell's differ from it.
    string_current,
}

#[inline(always)]
fn rows_of<'c>(column: &'c [f64], rows: &Range<usize>) -> &'c [f64] {
    if column.is_empty() {
        column
    } else {
        &column[rows.clone()]
    }
}

/// The electrical readings of one row; NaN where they were not logged.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub voltage: f64,
    pub time: f64,
    pub current: f64,
    pub capacity: f64,
    pub energy: f64,
}

impl Sample {
    /// For a row that does not exist.
    pub const NONE: Self = Self {
        voltage: f64::NAN,
        time: f64::NAN,
        current: f64::NAN,
        capacity: f64::NAN,
        energy: f64::NAN,
    };
}

impl<'a> Records<'a> {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.voltage.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.voltage.is_empty()
    }

    /// Whether charge is measured by time and current, rather than by a counter.
    pub fn has_current(&self) -> bool {
        !self.time.is_empty() && !self.current.is_empty()
    }

    /// Checks that the columns are equally long, and that charge can be measured.
    pub(crate) fn check(&self) -> Result<()> {
        for (&name, column) in NAMES.iter().zip(self.columns()) {
            if !column.is_empty() {
                check::same_length(["voltage", name], [self.len(), column.len()])?;
            }
        }
        let measurable = self.is_empty() || self.has_current() || !self.capacity.is_empty();
        if measurable {
            Ok(())
        } else {
            Err(Error::NoFlow)
        }
    }

    /// Some of the rows, for as long as these borrow them; rows that these own are copied.
    pub(crate) fn share(&self, rows: Range<usize>) -> Self {
        let share = |column: &Values<'a>| match column {
            Cow::Borrowed(values) => Cow::Borrowed(values.get(rows.clone()).unwrap_or_default()),
            Cow::Owned(values) => Cow::Owned(values.get(rows.clone()).unwrap_or_default().to_vec()),
        };
        Self::from_columns(self.columns().map(share))
    }

    /// The same rows, with borrowed columns copied.
    pub(crate) fn into_owned(mut self) -> Records<'static> {
        Records::from_columns(
            self.columns_mut()
                .map(|column| std::mem::take(column).into_owned().into()),
        )
    }

    pub(crate) fn sample(&self, row: usize) -> Sample {
        let at = |column: &[f64]| column.get(row).copied().unwrap_or(f64::NAN);
        Sample {
            voltage: at(&self.voltage),
            time: at(&self.time),
            current: at(&self.current),
            capacity: at(&self.capacity),
            energy: at(&self.energy),
        }
    }

    /// Brings the first rows into the CPU's cache. Waiting for the three main columns at once is
    /// quicker than waiting for each in turn.
    pub(crate) fn fetch(&self) {
        /// The values in a line of the cache, and the rows that surely fit in it.
        const LINE: usize = 8;
        const ROWS: usize = 1 << 13;
        let rows = self.voltage.iter().zip(&*self.time).zip(&*self.current);
        let lines = rows.take(ROWS).step_by(LINE);
        let bits = lines.map(|((v, t), i)| v.to_bits() ^ t.to_bits() ^ i.to_bits());
        std::hint::black_box(bits.fold(0, u64::wrapping_add));
    }

    /// Whether both measure charge in the same way, so that they can be joined.
    pub(crate) fn has_columns_of(&self, other: &Records) -> bool {
        self.has_current() == other.has_current() && self.time.is_empty() == other.time.is_empty()
    }

    /// Adds the rows of `other`. A column that only one of the two has is NaN in the other's rows.
    pub(crate) fn append(&mut self, other: &Records) {
        let (before, after) = (self.len(), self.len() + other.len());
        for (column, more) in self.columns_mut().into_iter().zip(other.columns()) {
            if !(column.is_empty() && more.is_empty()) {
                let values = column.to_mut();
                values.resize(before, f64::NAN);
                values.extend_from_slice(more);
                values.resize(after, f64::NAN);
            }
        }
    }
}

/// Records that remember which row of the log each came from.
#[derive(Debug, Clone)]
pub(crate) struct Selection<'a> {
    pub records: Records<'a>,
    origin: Origin<'a>,
}

#[derive(Debug, Clone)]
enum Origin<'a> {
    From(usize),
    Picked(Cow<'a, [usize]>),
}

impl<'a> Selection<'a> {
    pub fn all(records: Records<'a>) -> Self {
        Self {
            records,
            origin: Origin::From(0),
        }
    }

    /// The row of the log at `index`.
    pub fn row(&self, index: usize) -> usize {
        match &self.origin {
            Origin::From(first) => first + index,
            Origin::Picked(rows) => rows[index],
        }
    }

    /// The index of a row of the log, if it is among these.
    pub fn index_of(&self, row: usize) -> Option<usize> {
        match &self.origin {
            Origin::From(first) => row.checked_sub(*first).filter(|&index| index < self.len()),
            Origin::Picked(rows) => rows.binary_search(&row).ok(),
        }
    }

    /// The index of a row of the log, or of the next one that is among these.
    pub fn index_from(&self, row: usize) -> usize {
        match &self.origin {
            Origin::From(first) => row.saturating_sub(*first),
            Origin::Picked(rows) => rows.partition_point(|&other| other < row),
        }
    }

    pub fn slice(&self, indices: Range<usize>) -> Selection<'_> {
        let origin = match &self.origin {
            Origin::From(first) => Origin::From(first + indices.start),
            Origin::Picked(rows) => Origin::Picked(Cow::Borrowed(&rows[indices.clone()])),
        };
        Selection {
            records: self.records.slice(indices),
            origin,
        }
    }

    /// The rows in `runs`, borrowed if they are all in one.
    pub fn runs(&self, runs: &[Range<usize>]) -> Selection<'_> {
        let mut rows = self.slice(0..self.len());
        rows.keep(runs);
        rows
    }

    /// Leaves out the rows at `indices`, which ascend.
    pub fn remove(&mut self, indices: impl IntoIterator<Item = usize>) {
        self.remove_runs(indices.into_iter().map(|index| index..index + 1));
    }

    /// Leaves out the rows in `runs`, which ascend.
    pub fn remove_runs(&mut self, runs: impl Iterator<Item = Range<usize>>) {
        let mut kept = Vec::new();
        let mut start = 0;
        for run in runs.filter(|run| !run.is_empty()) {
            kept.extend(Some(start..run.start).filter(|run| !run.is_empty()));
            start = run.end;
        }
        if start > 0 {
            kept.extend(Some(start..self.len()).filter(|run| !run.is_empty()));
            self.keep(&kept);
        }
    }

    /// Leaves out the rows at the ascending indices of `faults`, and records why.
    pub fn leave_out(&mut self, faults: Vec<(usize, Fault)>, row_faults: &mut RowFaults) {
        for &(index, fault) in &faults {
            row_faults.push(self.row(index), fault);
        }
        self.remove(faults.into_iter().map(|(index, _)| index));
    }

    fn keep(&mut self, runs: &[Range<usize>]) {
        for column in self.records.columns_mut() {
            keep_runs(column, runs);
        }
        match (&mut self.origin, runs) {
            (Origin::Picked(rows), _) => keep_runs(rows, runs),
            (Origin::From(first), [only]) => *first += only.start,
            (&mut Origin::From(first), _) => {
                let mut rows = Vec::with_capacity(self.records.len());
                for run in runs {
                    rows.extend(first + run.start..first + run.end);
                }
                self.origin = Origin::Picked(rows.into());
            }
        }
    }
}

/// Keeps the ascending `runs` of `values`. Borrowed values are copied only to join several runs.
fn keep_runs<T: Copy>(values: &mut Cow<[T]>, runs: &[Range<usize>]) {
    match (&mut *values, runs) {
        (Cow::Borrowed([]), _) => {}
        (Cow::Borrowed(all), [only]) => *all = &all[only.clone()],
        (Cow::Borrowed(all), _) => {
            let mut kept = Vec::with_capacity(runs.iter().map(Range::len).sum());
            runs.iter()
                .for_each(|run| kept.extend_from_slice(&all[run.clone()]));
            *values = kept.into();
        }
        (Cow::Owned(all), _) if all.is_empty() => {}
        (Cow::Owned(all), _) => {
            let mut len = 0;
            for run in runs {
                if run.start > len {
                    all.copy_within(run.clone(), len);
                }
                len += run.len();
            }
            all.truncate(len);
        }
    }
}

impl<'a> std::ops::Deref for Selection<'a> {
    type Target = Records<'a>;

    fn deref(&self) -> &Self::Target {
        &self.records
    }
}

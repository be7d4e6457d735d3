//! The four result tables, from the results of a stream.

use fastica_cycles::{Column, Table};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrow::{Array, ArrowTable};
use crate::stream::BatchResults;

type Columns = Vec<(&'static str, Array)>;

/// The results of some cells, from which each table is built when it is asked for.
#[pyclass(frozen, module = "fastica._core")]
struct Tables {
    batches: Vec<Py<BatchResults>>,
    cells: Vec<u32>,
    names: Vec<String>,
    first: i64,
    thermal: bool,
}

#[pymethods]
impl Tables {
    #[new]
    fn new(
        batches: Vec<Py<BatchResults>>,
        cells: Vec<(u32, String)>,
        first: i64,
        thermal: bool,
    ) -> Self {
        let (cells, names) = cells.into_iter().unzip();
        Self {
            batches,
            cells,
            names,
            first,
            thermal,
        }
    }

    /// For each cell: its first id, its number of segments, and the ends of its rows with problems.
    fn ranges(&self) -> Vec<(i64, i64, usize, usize)> {
        let tables = self.tables();
        let ranges = tables.ranges();
        ranges
            .map(|(ids, rows)| (ids.start, ids.end - ids.start, rows.start, rows.end))
            .collect()
    }

    fn table(&self, py: Python<'_>, name: &str) -> PyResult<ArrowTable> {
        let columns = py.detach(|| match name {
            "segments" => Some(self.arrays(self.tables().segments())),
            "curves" => Some(self.curves()),
            "peaks" => Some(self.arrays(self.tables().peaks())),
            "problems" => Some(self.problems()),
            _ => None,
        });
        let columns = columns.ok_or_else(|| PyValueError::new_err("there is no such table"))?;
        ArrowTable::new(py, Array::table(columns))
    }
}

impl Tables {
    fn tables(&self) -> fastica_cycles::Tables<'_> {
        let batches: Vec<_> = self.batches.iter().map(|batch| &batch.get().0).collect();
        fastica_cycles::Tables::new(&batches, &self.cells, self.first)
    }

    fn curves(&self) -> Columns {
        let tables = self.tables();
        let mut table = tables.curves();
        let Some(("buckets", Column::Int(buckets))) = table.pop() else {
            unreachable!("the curves end with their number of buckets");
        };
        let lengths = buckets.iter().map(|&count| count as usize);
        let lists = |values: Array| Array::lists(values, lengths.clone());
        let with_nulls = |mut values: Vec<f64>| {
            values.resize(lengths.clone().sum(), f64::NAN);
            lists(Array::floats(values))
        };
        let mut columns = self.arrays(table);
        columns.push(("dqdv", lists(Array::known_floats(tables.dqdv()))));
        if self.thermal {
            columns.extend(
                ["dtdv", "dtdt"]
                    .into_iter()
                    .zip(tables.thermal().map(with_nulls)),
            );
        }
        columns
    }

    fn problems(&self) -> Columns {
        let mut columns = self.arrays(self.tables().problems());
        // Only Python knows of files, and adds their problems.
        let files = Array::texts((0..columns[0].1.len()).map(|_| None));
        let before = columns.iter().take_while(|(name, _)| *name != "row");
        columns.insert(before.count(), ("file", files));
        columns
    }

    fn arrays(&self, table: Table) -> Columns {
        let array = |name, column| match column {
            Column::Int(cells) if name == "cell" => {
                Array::texts(cells.iter().map(|&cell| Some(&*self.names[cell as usize])))
            }
            Column::Label(labels, indices) => {
                Array::texts(indices.iter().map(|&index| Some(labels[index as usize])))
            }
            Column::Float(values) => Array::floats(values),
            Column::Int(values) => Array::ints(values.iter().copied().map(Some)),
            Column::Optional(values) => Array::ints(values.iter().copied()),
            Column::Text(values) => Array::texts(values.iter().map(Option::as_deref)),
            Column::Date(seconds) => Array::dates(seconds.iter().copied().map(microseconds)),
        };
        let columns = table.into_iter();
        columns
            .map(|(name, column)| (name, array(name, column)))
            .collect()
    }
}

fn microseconds(seconds: f64) -> Option<i64> {
    let whole = (seconds * 1e6).round_ties_even();
    (whole.abs() < i64::MAX as f64).then_some(whole as i64)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<ArrowTable>()?;
    module.add_class::<Tables>()
}

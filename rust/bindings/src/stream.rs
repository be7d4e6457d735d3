//! The stream that analyses many cells, and the tables of its results.

use std::convert::Infallible;

use fastica_cycles::{CellRows, Column, Cycles, Recipe, Snapshot, Table, Workers, default_threads};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::to_py;
use crate::interrupt::run;
use crate::method::Method;
use crate::records::Columns;

#[derive(FromPyObject)]
enum CycleColumn<'py> {
    Int32(PyReadonlyArray1<'py, i32>),
    Int64(PyReadonlyArray1<'py, i64>),
}

/// Contiguous columns, and the runs of rows in them as (cell, length).
#[derive(FromPyObject)]
struct Chunk<'py>(
    Columns<'py>,
    Option<CycleColumn<'py>>,
    Vec<(Option<u32>, usize)>,
);

impl Chunk<'_> {
    fn cell_rows(&self) -> PyResult<Vec<CellRows<'_>>> {
        let cycles = match &self.1 {
            None => Cycles::Unknown,
            Some(CycleColumn::Int32(cycles)) => Cycles::Int32(cycles.as_slice()?),
            Some(CycleColumn::Int64(cycles)) => Cycles::Int64(cycles.as_slice()?),
        };
        CellRows::split(self.0.records()?, cycles, &self.2).map_err(to_py)
    }
}

#[derive(IntoPyObject)]
struct Tables<'py> {
    segments: Bound<'py, PyDict>,
    curves: Bound<'py, PyDict>,
    dqdv: Bound<'py, PyArray1<f64>>,
    thermal: [Bound<'py, PyArray1<f64>>; 2],
    peaks: Bound<'py, PyDict>,
    problems: Bound<'py, PyDict>,
}

#[pyclass(module = "fastica._core")]
struct Stream {
    stream: fastica_cycles::Stream,
    workers: Workers,
}

#[pymethods]
impl Stream {
    #[new]
    #[pyo3(signature = (method, thermal, threads, snapshots = false))]
    fn new(
        method: &Method,
        thermal: bool,
        threads: Option<usize>,
        snapshots: bool,
    ) -> PyResult<Self> {
        let workers = Workers::new(threads.unwrap_or_else(default_threads)).map_err(to_py)?;
        Ok(Self {
            stream: fastica_cycles::Stream::new(
                Recipe {
                    thermal,
                    ..method.0.clone()
                },
                snapshots,
            ),
            workers,
        })
    }

    fn resume(&mut self, cell: u32, snapshots: Vec<Vec<u8>>) -> PyResult<()> {
        let snapshots: Option<_> = snapshots
            .iter()
            .map(|bytes| Snapshot::from_bytes(bytes))
            .collect();
        let snapshots = snapshots.ok_or_else(|| PyValueError::new_err("a snapshot is damaged"))?;
        self.stream.resume(cell, snapshots);
        Ok(())
    }

    fn waiting_rows(&self) -> usize {
        self.stream.waiting_rows()
    }

    fn push<'py>(
        &mut self,
        py: Python<'py>,
        chunks: Vec<Chunk<'py>>,
        ended: Vec<u32>,
    ) -> PyResult<BatchResults> {
        let cell_rows = chunks
            .iter()
            .map(Chunk::cell_rows)
            .collect::<PyResult<Vec<_>>>()?
            .concat();
        let Self { stream, workers } = self;
        run(py, || {
            Ok::<_, Infallible>(BatchResults(
                workers.run(|| stream.push(&cell_rows, &ended)),
            ))
        })
    }
}

/// The row, the segments before it, its position, the horizon, and the whole snapshot as bytes.
type SnapshotFields = (usize, i64, (i64, f64), (i64, f64), Vec<u8>);

#[pyclass(frozen, module = "fastica._core")]
struct BatchResults(fastica_cycles::BatchResults);

#[pymethods]
impl BatchResults {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }

    fn snapshots(&self) -> Vec<(u32, Vec<SnapshotFields>)> {
        let fields = |snapshot: &Snapshot| {
            let start = snapshot.start;
            let [position, horizon] = [start.position, start.horizon].map(|at| (at.0, at.1));
            (
                start.row,
                snapshot.segments(),
                position,
                horizon,
                snapshot.to_bytes(),
            )
        };
        let of_cell =
            |(cell, taken): &(u32, Vec<Snapshot>)| (*cell, taken.iter().map(fields).collect());
        self.0.snapshots.iter().map(of_cell).collect()
    }
}

#[pyfunction]
fn tables<'py>(py: Python<'py>, batches: Vec<Py<BatchResults>>) -> PyResult<Tables<'py>> {
    let batches: Vec<_> = batches.iter().map(|batch| &batch.get().0).collect();
    let tables = py.detach(|| fastica_cycles::Tables::new(&batches));
    Ok(Tables {
        segments: to_dict(py, tables.segments)?,
        curves: to_dict(py, tables.curves)?,
        dqdv: tables.dqdv.into_pyarray(py),
        thermal: tables.thermal.map(|values| values.into_pyarray(py)),
        peaks: to_dict(py, tables.peaks)?,
        problems: to_dict(py, tables.problems)?,
    })
}

#[pyfunction]
fn need_no_repair(py: Python<'_>, chunk: Chunk<'_>) -> PyResult<Vec<bool>> {
    let cell_rows = chunk.cell_rows()?;
    Ok(py.detach(|| cell_rows.iter().map(CellRows::needs_no_repair).collect()))
}

/// Each column as (type, values), or as ("label", indices, labels).
fn to_dict(py: Python<'_>, table: Table) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    for (name, column) in table {
        match column {
            Column::Float(values) => dict.set_item(name, ("float", values.into_pyarray(py))),
            Column::Date(values) => dict.set_item(name, ("date", values.into_pyarray(py))),
            Column::Int(values) => dict.set_item(name, ("int", values.into_pyarray(py))),
            Column::Optional(values) => dict.set_item(name, ("int", values)),
            Column::Text(values) => dict.set_item(name, ("text", values)),
            Column::Label(labels, indices) => {
                dict.set_item(name, ("label", indices.into_pyarray(py), labels))
            }
        }?;
    }
    Ok(dict)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("BLANK_CYCLE", Cycles::BLANK)?;
    module.add_function(wrap_pyfunction!(tables, module)?)?;
    module.add_function(wrap_pyfunction!(need_no_repair, module)?)?;
    module.add_class::<BatchResults>()?;
    module.add_class::<Stream>()
}

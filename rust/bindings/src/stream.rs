//! Batches.

use std::convert::Infallible;

use fastica_cycles::{Column, Cycles, Piece, Table, Workers, default_threads};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::to_py;
use crate::interrupt::run;
use crate::method::Method;
use crate::records::Columns;

#[derive(FromPyObject)]
enum CycleColumn<'py> {
    Narrow(PyReadonlyArray1<'py, i32>),
    Wide(PyReadonlyArray1<'py, i64>),
}

/// Contiguous columns, and the runs of rows in them as (cell, length).
#[derive(FromPyObject)]
struct Chunk<'py>(
    Columns<'py>,
    Option<CycleColumn<'py>>,
    Vec<(Option<u32>, usize)>,
);

impl Chunk<'_> {
    fn pieces(&self) -> PyResult<Vec<Piece<'_>>> {
        let cycles = match &self.1 {
            None => Cycles::Unknown,
            Some(CycleColumn::Narrow(cycles)) => Cycles::Narrow(cycles.as_slice()?),
            Some(CycleColumn::Wide(cycles)) => Cycles::Wide(cycles.as_slice()?),
        };
        Piece::split(self.0.records()?, cycles, &self.2).map_err(to_py)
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
    fn new(method: &Method, threads: Option<usize>) -> PyResult<Self> {
        let workers = Workers::new(threads.unwrap_or_else(default_threads)).map_err(to_py)?;
        Ok(Self {
            stream: fastica_cycles::Stream::new(method.0.clone()),
            workers,
        })
    }

    fn waiting_rows(&self) -> usize {
        self.stream.waiting_rows()
    }

    fn push<'py>(
        &mut self,
        py: Python<'py>,
        chunks: Vec<Chunk<'py>>,
        ended: Vec<u32>,
    ) -> PyResult<Batch> {
        let pieces = chunks
            .iter()
            .map(Chunk::pieces)
            .collect::<PyResult<Vec<_>>>()?
            .concat();
        let Self { stream, workers } = self;
        run(py, || {
            Ok::<_, Infallible>(Batch(workers.run(|| stream.push(&pieces, &ended))))
        })
    }
}

#[pyclass(frozen, module = "fastica._core")]
struct Batch(fastica_cycles::Batch);

#[pymethods]
impl Batch {
    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

#[pyfunction]
fn tables<'py>(py: Python<'py>, batches: Vec<Py<Batch>>) -> PyResult<Tables<'py>> {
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
fn are_orderly(py: Python<'_>, chunk: Chunk<'_>) -> PyResult<Vec<bool>> {
    let pieces = chunk.pieces()?;
    Ok(py.detach(|| pieces.iter().map(Piece::is_orderly).collect()))
}

/// Each column as (type, values), or as ("label", indices, labels).
fn to_dict(py: Python<'_>, table: Table) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    for (name, column) in table {
        match column {
            Column::Float(values) => dict.set_item(name, ("float", values.into_pyarray(py))),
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
    module.add_function(wrap_pyfunction!(are_orderly, module)?)?;
    module.add_class::<Batch>()?;
    module.add_class::<Stream>()
}

//! The stream that analyses many cells.

use std::convert::Infallible;
use std::sync::Mutex;

use fastica_cycles::{CellRows, Cycles, Recipe, Snapshot, Workers, default_threads};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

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

#[pyclass(module = "fastica._core")]
struct Stream {
    stream: fastica_cycles::Stream,
    /// `None` once it has been interrupted.
    pool: Option<Pool>,
}

/// Threads, with the number that was asked for and the process that started them.
struct Pool {
    workers: Workers,
    threads: Option<usize>,
    process: u32,
}

/// The pool of the last stream that ended. Starting threads takes longer than a small analysis.
static IDLE_POOL: Mutex<Option<Pool>> = Mutex::new(None);

impl Pool {
    fn new(threads: Option<usize>) -> PyResult<Self> {
        let process = std::process::id();
        match IDLE_POOL.try_lock().ok().and_then(|mut idle| idle.take()) {
            // A forked child has the pool but not its threads, and cannot even end them.
            Some(idle) if idle.process != process => std::mem::forget(idle),
            Some(idle) if idle.threads == threads => return Ok(idle),
            _ => {}
        }
        let workers = Workers::new(threads.unwrap_or_else(default_threads)).map_err(to_py)?;
        Ok(Self {
            workers,
            threads,
            process,
        })
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Ok(mut idle) = IDLE_POOL.try_lock()
            && idle.is_none()
        {
            *idle = self.pool.take();
        }
    }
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
        Ok(Self {
            stream: fastica_cycles::Stream::new(
                Recipe {
                    thermal,
                    ..method.0.clone()
                },
                snapshots,
            ),
            pool: Some(Pool::new(threads)?),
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
        let stream = &mut self.stream;
        let pool = self.pool.take();
        let pool = pool.ok_or_else(|| PyValueError::new_err("the stream was interrupted"))?;
        let results = run(py, || {
            Ok::<_, Infallible>(pool.workers.run(|| stream.push(&cell_rows, &ended)))
        })?;
        self.pool = Some(pool);
        Ok(BatchResults(results))
    }
}

/// The row, the segments before it, its position, the horizon, and the whole snapshot as bytes.
type SnapshotFields = (usize, i64, (i64, f64), (i64, f64), Vec<u8>);

#[pyclass(frozen, module = "fastica._core")]
pub struct BatchResults(pub fastica_cycles::BatchResults);

/// From this size on, freeing results takes longer than starting a thread that does it.
const BYTES_FREED_APART: usize = 1 << 20;

impl Drop for BatchResults {
    /// Freeing the many small parts here would hold the GIL, and so stall the analysis.
    fn drop(&mut self) {
        if self.0.bytes() >= BYTES_FREED_APART {
            let results = std::mem::take(&mut self.0);
            drop(std::thread::Builder::new().spawn(move || drop(results)));
        }
    }
}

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
fn need_no_repair(py: Python<'_>, chunk: Chunk<'_>) -> PyResult<Vec<bool>> {
    let cell_rows = chunk.cell_rows()?;
    Ok(py.detach(|| cell_rows.iter().map(CellRows::needs_no_repair).collect()))
}

/// The new place of each row, and the first row and the length of each group.
type Groups<'py> = (Bound<'py, PyArray1<usize>>, Vec<(usize, usize)>);

#[pyfunction]
fn group_rows<'py>(py: Python<'py>, hashes: PyReadonlyArray1<'py, u64>) -> PyResult<Groups<'py>> {
    let hashes = hashes.as_slice()?;
    let (places, groups) = py.detach(|| CellRows::grouped(hashes));
    Ok((places.into_pyarray(py), groups))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("BLANK_CYCLE", Cycles::BLANK)?;
    module.add_function(wrap_pyfunction!(group_rows, module)?)?;
    module.add_function(wrap_pyfunction!(need_no_repair, module)?)?;
    module.add_class::<BatchResults>()?;
    module.add_class::<Stream>()
}

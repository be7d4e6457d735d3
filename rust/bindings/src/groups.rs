//! A curve for each of many groups, for polars expressions.

use fastica_cycles::{Analysed, Single, Workers, analyze_each, default_threads};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::error::to_py;
use crate::interrupt::run_on;
use crate::method::Method;
use crate::records::Columns;

/// Flat columns with a row for each group, and the buckets and peaks of all groups end to end.
#[derive(IntoPyObject)]
struct Groups<'py> {
    start_v: Vec<Option<f64>>,
    step_v: Vec<Option<f64>>,
    direction: Vec<Option<&'static str>>,
    problem: Vec<Option<String>>,
    buckets: Vec<usize>,
    dqdv: Bound<'py, PyArray1<f64>>,
    peak_counts: Vec<usize>,
    peaks: Bound<'py, PyArray1<f64>>,
}

#[pyfunction]
fn ica_of_groups<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    lengths: Vec<usize>,
    method: &Method,
) -> PyResult<Groups<'py>> {
    let records = columns.records()?;
    let workers = Workers::new(default_threads().min(lengths.len().max(1))).map_err(to_py)?;
    let results = run_on(py, &workers, |stop| {
        analyze_each(&records, &lengths, &method.0, stop)
    })?;
    let singles = || results.iter().map(|result| result.as_ref().ok());
    let analysed = || singles().map(|single| single.map(|single| &single.outcome));
    let lengths = |of: fn(&Analysed) -> usize| analysed().map(|one| one.map_or(0, of)).collect();
    let problem = |result: &fastica_cycles::Result<Single<Analysed>>| match result {
        Ok(single) => Some(single.warnings().join("; ")).filter(|text| !text.is_empty()),
        Err(error) => Some(error.to_string()),
    };
    let dqdv: Vec<&[f64]> = analysed()
        .flatten()
        .map(|one| &one.curve.dqdv[..])
        .collect();
    let peaks: Vec<f64> = analysed()
        .flatten()
        .flat_map(|one| &one.peaks)
        .flat_map(|peak| peak.values())
        .collect();
    Ok(Groups {
        start_v: analysed()
            .map(|one| one.map(|one| one.curve.start))
            .collect(),
        step_v: analysed()
            .map(|one| one.map(|one| one.curve.step))
            .collect(),
        direction: singles()
            .map(|single| single.map(|single| single.direction.name()))
            .collect(),
        problem: results.iter().map(problem).collect(),
        buckets: lengths(|one| one.curve.dqdv.len()),
        dqdv: dqdv.concat().into_pyarray(py),
        peak_counts: lengths(|one| one.peaks.len()),
        peaks: peaks.into_pyarray(py),
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(ica_of_groups, module)?)
}

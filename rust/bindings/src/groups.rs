//! A curve for each of many groups, for polars expressions.

use fastica_cycles::{Analysed, Single, Workers, analyze_each, default_threads};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::error::to_py;
use crate::interrupt::run;
use crate::method::Method;
use crate::records::Columns;

type Group = fastica_cycles::Result<Single<Analysed>>;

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
    let results = run(py, || {
        workers.run(|| analyze_each(&records, &lengths, &method.0))
    })?;
    let curves = results
        .iter()
        .flatten()
        .map(|one| &one.outcome.curve.dqdv[..]);
    let peaks = results.iter().flatten().flat_map(|one| &one.outcome.peaks);
    Ok(Groups {
        start_v: column(&results, |one| Some(one.outcome.curve.start)),
        step_v: column(&results, |one| Some(one.outcome.curve.step)),
        direction: column(&results, |one| Some(one.direction.name())),
        problem: results.iter().map(problem).collect(),
        buckets: column(&results, |one| one.outcome.curve.dqdv.len()),
        dqdv: curves.collect::<Vec<_>>().concat().into_pyarray(py),
        peak_counts: column(&results, |one| one.outcome.peaks.len()),
        peaks: PyArray1::from_iter(py, peaks.flat_map(|peak| peak.values())),
    })
}

/// A value for each group: null or zero where it has no curve.
fn column<T: Default>(groups: &[Group], value: fn(&Single<Analysed>) -> T) -> Vec<T> {
    let or_default = |group: &Group| group.as_ref().map(value).unwrap_or_default();
    groups.iter().map(or_default).collect()
}

fn problem(group: &Group) -> Option<String> {
    match group {
        Ok(single) => Some(single.warnings().join("; ")).filter(|text| !text.is_empty()),
        Err(error) => Some(error.to_string()),
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(ica_of_groups, module)?)
}

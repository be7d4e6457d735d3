//! The reference of the shape-preserving fit.

use fastica_cycles::analyze_one;
use fastica_cycles::method::shape_preserving::Reference;
use pyo3::prelude::*;

use crate::interrupt::run;
use crate::records::Columns;

#[pyfunction]
fn describe_reference(py: Python<'_>, columns: Columns<'_>) -> PyResult<Vec<f64>> {
    let records = columns.records()?;
    Ok(run(py, || analyze_one(records, Reference::describe))?.outcome)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("REFERENCE_LENGTH", Reference::LENGTH)?;
    module.add_function(wrap_pyfunction!(describe_reference, module)?)
}

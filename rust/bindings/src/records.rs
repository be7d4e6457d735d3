//! Records borrowed from NumPy.

use std::borrow::Cow;

use fastica_cycles::Records;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

type Column<'py> = Option<PyReadonlyArray1<'py, f64>>;

/// The columns of [`Records`], in order; `None` where not logged. The last may be left out.
#[derive(FromPyObject)]
pub struct Columns<'py>(Vec<Column<'py>>);

impl Columns<'_> {
    pub fn records(&self) -> PyResult<Records<'_>> {
        let columns: PyResult<Vec<_>> = self.0.iter().map(borrow).collect();
        Ok(Records::from_columns(columns?))
    }
}

fn borrow<'a>(column: &'a Column) -> PyResult<Cow<'a, [f64]>> {
    Ok(column
        .as_ref()
        .map(PyReadonlyArray1::as_slice)
        .transpose()?
        .unwrap_or_default()
        .into())
}

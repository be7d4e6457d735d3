//! Records borrowed from NumPy.

use std::borrow::Cow;

use fastica_cycles::Records;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

type Column<'py> = Option<PyReadonlyArray1<'py, f64>>;

/// Voltage, time, current, capacity and temperature; `None` where not logged.
#[derive(FromPyObject)]
pub struct Columns<'py>(
    Column<'py>,
    Column<'py>,
    Column<'py>,
    Column<'py>,
    Column<'py>,
);

impl Columns<'_> {
    pub fn records(&self) -> PyResult<Records<'_>> {
        Ok(Records {
            voltage: borrow(&self.0)?,
            time: borrow(&self.1)?,
            current: borrow(&self.2)?,
            capacity: borrow(&self.3)?,
            temperature: borrow(&self.4)?,
        })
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

//! The online count.

use fastica_cycles::method::Counter as Inner;
use fastica_cycles::{Error, Peak};
use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::to_py;
use crate::method::Method;
use crate::records::Columns;

#[pyclass(module = "fastica._core")]
struct Counter(Inner);

#[pymethods]
impl Counter {
    #[new]
    fn new(method: &Method) -> PyResult<Self> {
        let fastica_cycles::Method::Lean(settings) = &method.0 else {
            return Err(to_py(Error::Settings("only LEAN counts online".into())));
        };
        Inner::new(settings).map(Self).map_err(to_py)
    }

    #[staticmethod]
    fn from_json(state: &str) -> PyResult<Self> {
        Inner::from_json(state).map(Self).map_err(to_py)
    }

    fn to_json(&self) -> String {
        self.0.to_json()
    }

    fn update(&mut self, py: Python<'_>, columns: Columns<'_>) -> PyResult<()> {
        let records = columns.records()?;
        py.detach(|| self.0.update(&records)).map_err(to_py)
    }

    fn merge(&mut self, other: &Self) -> PyResult<()> {
        self.0.merge(&other.0).map_err(to_py)
    }

    fn curve<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let counted = self.0.curve().map_err(to_py)?;
        let (curve, parts) = (counted.curve, PyDict::new(py));
        parts.set_item("start_v", curve.start)?;
        parts.set_item("step_v", curve.step)?;
        parts.set_item("dqdv", curve.dqdv.into_pyarray(py))?;
        parts.set_item("direction", counted.direction.name())?;
        parts.set_item("cv_capacity_ah", 0.0)?;
        parts.set_item(
            "variance",
            curve.error.map(|error| (error.gain, error.floor)),
        )?;
        parts.set_item(
            "peaks",
            counted
                .peaks
                .into_iter()
                .map(Peak::values)
                .collect::<Vec<_>>(),
        )?;
        parts.set_item("method", counted.method.to_json())?;
        parts.set_item("fit", None::<String>)?;
        parts.set_item(
            "warnings",
            curve
                .caveats
                .into_iter()
                .map(|caveat| caveat.1)
                .collect::<Vec<_>>(),
        )?;
        Ok(parts)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Counter>()
}

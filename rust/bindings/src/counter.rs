//! The online count.

use fastica_cycles::Error;
use fastica_cycles::method::Counter as Inner;
use pyo3::prelude::*;

use crate::curve::Curve;
use crate::error::to_py;
use crate::interrupt;
use crate::method::Method;
use crate::records::Columns;

#[pyclass(module = "fastica._core")]
struct Counter(Inner);

#[pymethods]
impl Counter {
    #[new]
    fn new(method: &Method) -> PyResult<Self> {
        let fastica_cycles::Method::Lean(settings) = &method.0.method else {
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
        interrupt::run(py, || self.0.update(&records))
    }

    fn merge(&mut self, other: &Self) -> PyResult<()> {
        self.0.merge(&other.0).map_err(to_py)
    }

    fn curve<'py>(&self, py: Python<'py>) -> PyResult<Curve<'py>> {
        let counted = self.0.curve().map_err(to_py)?;
        let warnings = counted
            .curve
            .caveats
            .iter()
            .map(|caveat| caveat.1.clone())
            .collect();
        let method = counted.method.to_json();
        Ok(Curve::new(
            py,
            counted.curve,
            &counted.peaks,
            counted.direction,
            method,
            warnings,
        ))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Counter>()
}

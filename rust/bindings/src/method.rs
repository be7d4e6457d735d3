//! A method's settings, parsed and checked once.

use fastica_cycles::Recipe;
use pyo3::prelude::*;

use crate::error::to_py;

#[pyclass(frozen, module = "fastica._core")]
pub struct Method(pub Recipe);

#[pymethods]
impl Method {
    #[new]
    fn new(settings: &str) -> PyResult<Self> {
        let method = fastica_cycles::Method::from_json(settings).map_err(to_py)?;
        Ok(Self(Recipe {
            method,
            correct_current: true,
            thermal: true,
        }))
    }

    /// The same method on the voltage as logged.
    fn uncorrected(&self) -> Self {
        Self(Recipe {
            correct_current: false,
            ..self.0.clone()
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Method>()
}

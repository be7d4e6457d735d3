//! A method's settings, parsed and checked once.

use pyo3::prelude::*;

use crate::error::to_py;

#[pyclass(frozen, module = "fastica._core")]
pub struct Method(pub fastica_cycles::Method);

#[pymethods]
impl Method {
    #[new]
    fn new(settings: &str) -> PyResult<Self> {
        fastica_cycles::Method::from_json(settings)
            .map(Self)
            .map_err(to_py)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Method>()
}

//! A method's settings, parsed and checked once.

use fastica_cycles::{PeakRule, Recipe};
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
            peaks: PeakRule::default(),
        }))
    }

    /// The same method on the voltage as logged.
    fn uncorrected(&self) -> Self {
        Self(Recipe {
            correct_current: false,
            ..self.0.clone()
        })
    }

    /// The same method with another rule for what counts as a peak.
    fn with_peaks(
        &self,
        prominence: f64,
        charge: f64,
        standard_errors: f64,
        ends: bool,
        separation: Option<f64>,
    ) -> Self {
        let peaks = PeakRule {
            prominence,
            charge,
            standard_errors,
            ends,
            separation,
        };
        Self(Recipe {
            peaks,
            ..self.0.clone()
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Method>()
}

//! What both forms of the fit return.

use crate::method::fitting::edges;

/// The fitted voltage is counted at this many even steps of the charge.
const STEPS: usize = 4096;

/// A fitted voltage against the fraction of the charge. It rises, also for a discharge.
pub struct Fitted {
    /// At the points.
    pub at_points: Vec<f64>,
    /// At [`even_fractions`].
    pub throughout: Vec<f64>,
    /// The solver's status and iterations.
    pub report: serde_json::Value,
}

pub fn even_fractions() -> Vec<f64> {
    edges([0.0, 1.0], STEPS)
}

//! One polynomial for the voltage against the charge (Han et al., 2019, Eq. 2 and 3).

use fastica_numerics::{check, polynomial};
use serde::{Deserialize, Serialize};

use super::Differentiate;
use super::fitting::{Fitting, STEPS, centres, edges};
use crate::{Curve, Result, Trace};

/// The samples are averaged to this many even points, which carry any order up to the highest.
const POINTS: usize = 1024;
const MAX_ORDER: usize = 100;

/// The settings of the polynomial fit.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Polynomial {
    /// The highest power of the charge.
    pub order: usize,
}

impl Differentiate for Polynomial {
    fn validate(&self) -> Result<()> {
        let valid = (1..=MAX_ORDER).contains(&self.order);
        let orders = format!("from 1 to {MAX_ORDER}");
        Ok(check::that("order", self.order, valid, &orders)?)
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let samples = trace.voltage.len();
        check::at_least("samples for this order", samples, self.order + 1)?;
        let fitting = Fitting::new(trace)?;
        let state = centres(fitting.body, POINTS);
        let voltage = fitting.samples.means(&edges(fitting.body, POINTS));
        // Errors count against the slope, as in dQ/dV, so that the plateaus are fitted best.
        let steepness = fitting.steepness(&state);
        let weights: Vec<f64> = steepness.iter().map(|s| s.powi(-2)).collect();
        let fit = polynomial::Polynomial::fit(&state, &voltage, &weights, self.order)?;
        let slopes = fit.slopes(&centres(fitting.body, STEPS));
        let curve = fitting.curve_of_slopes(&slopes, "use another order, or a spline")?;
        Ok((curve, self.clone()))
    }
}

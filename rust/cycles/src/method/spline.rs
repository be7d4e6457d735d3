//! The cubic smoothing spline.

use fastica_numerics::check;
use serde::{Deserialize, Serialize};

use super::fitting::{Fitting, MAX_STEPS, STEPS, Smoother, edges, slopes_of};
use super::{Differentiate, rounded};
use crate::{Curve, Result, Trace};

/// The spline is evaluated this often. With fewer steps, a rough spline would look smooth.
const STEPS_PER_BANDWIDTH: f64 = 2.0;

/// The settings of the smoothing spline.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spline {
    /// The width of the spline's equivalent kernel, as a fraction of the capacity. Zero interpolates,
    /// and `None` asks for an automatic choice.
    pub bandwidth: Option<f64>,
}

impl Differentiate for Spline {
    fn validate(&self) -> Result<()> {
        let bandwidth = self.bandwidth.unwrap_or(0.0);
        let valid = (0.0..=1.0).contains(&bandwidth);
        let requirement = "a fraction of the capacity, from 0 to 1";
        Ok(check::that("bandwidth", bandwidth, valid, requirement)?)
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let fitting = Fitting::new(trace)?;
        let smoother = Smoother::new(&fitting);
        let attempt = |bandwidth: f64| {
            let spline = smoother.spline(bandwidth)?;
            let steps = ((STEPS_PER_BANDWIDTH / bandwidth.abs()) as usize).clamp(STEPS, MAX_STEPS);
            let voltage = spline.evaluate(&edges(fitting.body, steps), 0)?;
            let slopes = slopes_of(&voltage, fitting.body);
            let curve = fitting.curve_of_slopes(&slopes, "use another bandwidth")?;
            let bandwidth = Some(bandwidth);
            Ok((curve, Self { bandwidth }))
        };
        match self.bandwidth {
            Some(bandwidth) => attempt(bandwidth),
            None => smoother.least_smoothed(|bandwidth| attempt(rounded(bandwidth.min(1.0), 3))),
        }
    }
}

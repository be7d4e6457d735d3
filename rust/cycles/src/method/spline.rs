//! The cubic smoothing spline.

use fastica_numerics::check;
use serde::{Deserialize, Serialize};

use super::fitting::{Fitting, MAX_STEPS, STEPS, Smoother, edges, slopes_of};
use super::{Differentiate, rounded};
use crate::{Curve, Result, Trace};

/// The settings of the smoothing spline.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spline {
    /// The width of the spline's equivalent kernel, as a share of the capacity. Zero interpolates,
    /// and `None` asks for an automatic choice.
    pub bandwidth: Option<f64>,
}

impl Differentiate for Spline {
    fn validate(&self) -> Result<()> {
        let bandwidth = self.bandwidth.unwrap_or(0.0);
        let sound = (0.0..=1.0).contains(&bandwidth);
        let requirement = "a share of the capacity, from 0 to 1";
        Ok(check::that("bandwidth", bandwidth, sound, requirement)?)
    }

    fn curve(&self, trace: &Trace) -> Result<(Curve, Self)> {
        let fitting = Fitting::new(trace)?;
        let smoother = Smoother::new(&fitting);
        let attempt = |bandwidth: f64| {
            let spline = smoother.spline(bandwidth)?;
            // Read too coarsely, a rough spline would pass for a smooth one.
            let steps = ((2.0 / bandwidth.abs()) as usize).clamp(STEPS, MAX_STEPS);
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
